import type { Statement } from '../../database/named-statements.js';
import { sql } from '../../database/sql.js';
import { advanceKeys, anyFreedKeys, forgetIdleKeys } from './advance-keys.js';
import { type AbandonedSource, claimAbandoned } from './claim-abandoned.js';
import { claimDue, type DueSource } from './claim-due.js';
import type { Claimed } from './claim-runner.js';
import { BUSY_PAUSE, Claims } from './claims.js';
import { clearOldTasks } from './clear-old-tasks.js';
import { fetchNewTasks, fetchTasks } from './fetch-claim.js';
import { tasksDueIn } from './find-work.js';
import { joinLines } from './join-lines.js';
import { pullEvents } from './pull-events.js';
import { sequenceIfCaughtUp } from './read-log.js';
import type { Source } from './work-sources.js';

/** For a consumer without limits. Each claim takes from one source, and new events start as they are read. */
export class DirectClaims extends Claims {
  /** No task waited for the keys that were last freed. While that lasts, pulls see to them, which saves a commit. */
  private keysIdle = false;

  async claim(source: Source): Promise<Claimed | undefined> {
    const { log, current, sources } = this.context;
    if (source === 'log') return !current.hurry && log.givesWay() ? undefined : this.fromLog(source);
    if (source !== 'keys') return this.fromTasks(source as DueSource | AbandonedSource);
    return this.keysIdle && sources.take(['log']) ? this.fromLog(source) : this.fromFreedKeys();
  }

  private async fromLog(source: 'log' | 'keys'): Promise<Claimed | undefined> {
    const { request, current, log, sources } = this.context;
    const forgetting = source === 'keys';
    Object.assign(current, log.size(current.limit, current.hurry));
    const result = await this.pull(source, `log ${forgetting}`, (clearing) => ({
      sequence: sequenceIfCaughtUp(request),
      steps: {
        join: request.shape.ordered === null ? undefined : joinLines(request),
        clear: clearing ? clearOldTasks(request) : undefined,
        forget: forgetting ? forgetIdleKeys(request.consumer) : undefined,
        pull: pullEvents(request),
      },
      fetch: fetchNewTasks(request),
    }));
    if (!result) {
      if (forgetting && this.context.runner.shape?.version !== request.shape.version) sources.expect('log');
      return undefined;
    }
    const { join, forget, pull } = result.answers;
    if (forget?.more) {
      this.keysIdle = false;
      sources.expect('keys');
    }
    const dueIn = join?.holders ? 0 : (pull?.due_in ?? null);
    if (dueIn !== null) this.announce(dueIn);
    return result;
  }

  private async fromFreedKeys(): Promise<Claimed | undefined> {
    const { request, log, sources } = this.context;
    const result = await this.run('keys', 'keys', () => ({
      steps: {
        claim: advanceKeys(request),
        next: sql`SELECT ${anyFreedKeys(request.consumer)} AS more` as Statement<{ more: boolean }>,
      },
      fetch: fetchTasks(request.consumer, request.token),
    }));
    if (!result) return undefined;
    const { claim, next } = result.answers;
    this.keysIdle = result.rows.length === 0 && !claim?.left;
    log.noteAdvance(result.rows.length);
    if (next?.more) sources.expect('keys');
    if (claim?.left) this.announce(0);
    return result;
  }

  private async fromTasks(source: DueSource | AbandonedSource): Promise<Claimed | undefined> {
    const { request, sources } = this.context;
    const { consumer, filter, shape } = request;
    const result = await this.run(source, source, () => ({
      steps: {
        join: source === 'available' && shape.ordered !== null ? joinLines(request) : undefined,
        claim:
          source === 'available' || source === 'retryable'
            ? claimDue(request, source)
            : claimAbandoned(request, source),
        next: sql`SELECT ${tasksDueIn(consumer, filter, source)} AS wait` as Statement<{
          wait: number | null;
        }>,
      },
      fetch: fetchTasks(consumer, request.token),
    }));
    if (!result) return undefined;
    const { join, next } = result.answers;
    const stuck = next?.wait === 0 && result.rows.length === 0 && !join?.more;
    sources.expect(source, stuck ? BUSY_PAUSE : (next?.wait ?? null));
    return result;
  }
}
