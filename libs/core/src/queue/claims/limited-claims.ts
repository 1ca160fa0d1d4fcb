import type { Answers, Statement } from '../../database/named-statements.js';
import { join, sql } from '../../database/sql.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import { anyFreedKeys, passKeys } from './advance-keys.js';
import type { Claimed } from './claim-runner.js';
import { claimWithinLimits, type LimitedClaimRow, type TaskSource } from './claim-within-limits.js';
import { BUSY_PAUSE, Claims } from './claims.js';
import { clearOldTasks } from './clear-old-tasks.js';
import { fetchTasks } from './fetch-claim.js';
import { tasksDueIn } from './find-work.js';
import { joinLines, type JoinRow } from './join-lines.js';
import { pullEvents } from './pull-events.js';
import { limitReached, type LimitReached, withinLimits } from './rate-limit.js';
import { sequenceIfCaughtUp } from './read-log.js';
import type { Source } from './work-sources.js';

const TASK_SOURCES: readonly TaskSource[] = ['available', 'retryable', 'timedOut'];
const COVERED: readonly Source[] = ['log', 'keys', ...TASK_SOURCES];

type ClaimSteps = {
  claim: Statement<LimitedClaimRow>;
  next: Statement<{ wait: number | null; reached: LimitReached | null; keys: boolean }>;
};

/**
 * For a consumer with limits. Events become tasks as fast as the log can be read, also while the handlers are busy,
 * and each claim chooses among all the tasks that are due.
 */
export class LimitedClaims extends Claims {
  private surplus = 0;

  async claim(source: Source): Promise<Claimed | undefined> {
    const { sources, request } = this.context;
    if (source === 'isolated') return this.fromTasks(source, [source]);
    while (sources.take(COVERED));
    const own = TASK_SOURCES.filter((each) => sources.has(each));
    try {
      return await (sources.has('log') ? this.fromAll(own) : this.fromTasks(source, own));
    } finally {
      // If the consumer has changed, the other kind of claim must look at each of these.
      if (this.context.runner.shape?.version !== request.shape.version)
        for (const each of COVERED) sources.expect(each);
    }
  }

  private async fromAll(own: TaskSource[]): Promise<Claimed | undefined> {
    const { request, current, log, sources, engine } = this.context;
    const { consumer, shape } = request;
    const { debounce } = shape.limits;
    const joining = (): Statement<JoinRow> | undefined =>
      shape.ordered === null ? undefined : joinLines(request);
    Object.assign(current, log.size(MAX_PULL, true));
    const result = await this.pull('log', 'all', (clearing) => ({
      sequence: sequenceIfCaughtUp(request),
      steps: {
        // Debounced tasks are all born delayed, and may be due at once.
        join: debounce ? undefined : joining(),
        clear: clearing ? clearOldTasks(request) : undefined,
        pull: pullEvents(request),
        joinDebounced: debounce ? joining() : undefined,
        pass: passKeys(request),
        ...this.claimSteps(own),
      },
      fetch: fetchTasks(consumer, request.token),
    }));
    if (!result) return undefined;
    const { join: before, joinDebounced, pull, pass, next } = result.answers;
    const joined = before ?? joinDebounced;
    if (joined?.more) sources.expect('log');
    if (next?.keys) sources.expect('keys');
    if (debounce && pull?.resting) engine.wakeups.wake(topics.ended(consumer));
    this.noteNext('available', result);
    const readied = (pull?.resting ?? 0) + (pass?.promoted ?? 0) + (joined?.holders ?? 0);
    if (readied > result.rows.length && !next?.reached) engine.wakeups.wake(topics.tasks(consumer));
    return result;
  }

  private async fromTasks(source: Source, own: TaskSource[]): Promise<Claimed | undefined> {
    const { request } = this.context;
    const result = await this.run(source, own.join(), () => ({
      steps: this.claimSteps(own),
      fetch: fetchTasks(request.consumer, request.token),
    }));
    if (result) this.noteNext(source, result);
    return result;
  }

  private claimSteps(sources: TaskSource[]): ClaimSteps {
    const { request, current, waitingTime } = this.context;
    const { consumer, filter } = request;
    const waits = sources.map((source) => tasksDueIn(consumer, filter, source));
    return {
      claim: claimWithinLimits({
        ...request,
        sources,
        surplus: () => this.surplus,
        waitingTime: () => (current.hurry ? 0 : Math.ceil(waitingTime)),
      }),
      next: sql`SELECT least(${join(waits, ', ')}) AS wait, ${limitReached(consumer)} AS reached, ${anyFreedKeys(consumer)} AS keys`,
    };
  }

  private noteNext(source: Source, { rows, answers }: Claimed & { answers: Answers<ClaimSteps> }): void {
    const { sources, current } = this.context;
    const { claim, next } = answers;
    if (!claim || !next) return;
    this.surplus = claim.lined_up > 0 ? Math.min(MAX_PULL, 8 * (this.surplus + claim.lined_up)) : 0;
    const stuck = next.wait === 0 && current.limit > 0 && !next.reached && rows.length + claim.lined_up === 0;
    sources.expect(source, claim.gather_for ?? (stuck ? BUSY_PAUSE : withinLimits(next.wait, next.reached)));
  }
}
