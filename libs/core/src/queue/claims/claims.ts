// What the two ways to claim have in common.
import { metLock, SqlState, sqlState } from '../../database/connections/failures.js';
import type { Answers, Statement, Statements } from '../../database/named-statements.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { ClaimRequest } from './claim-request.js';
import type { Claimed, ClaimPlan, ClaimRunner } from './claim-runner.js';
import type { LogReader } from './log-reader.js';
import type { PullRow } from './pull-events.js';
import type { Source, WorkSources } from './work-sources.js';

/** The wait before looking again at work that is there but could not be had. */
export const BUSY_PAUSE = 20;

/** The claim under way. Statements are built once, and read their parameters from here. */
export interface CurrentClaim {
  token: string;
  limit: number;
  bytes: number;
  width: number;
  minimum: number;
  /** Somebody waits for the subscriber to come to rest, so nothing is left to gather. */
  hurry: boolean;
}

export interface ClaimContext {
  engine: Engine;
  request: ClaimRequest;
  current: CurrentClaim;
  runner: ClaimRunner;
  sources: WorkSources;
  log: LogReader;
  waitingTime: number;
}

type Result<Steps extends Statements> = (Claimed & { answers: Answers<Steps> }) | undefined;

interface PullSteps extends Statements {
  clear?: Statement<{ removed: number; blocked: boolean }>;
  pull: Statement<PullRow>;
}

/** Claims tasks with the statements for one shape of the consumer, and notes what it learns of further work. */
export abstract class Claims {
  private readonly plans = new Map<string, ClaimPlan<Statements>>();

  constructor(protected readonly context: ClaimContext) {}

  abstract claim(source: Source): Promise<Claimed | undefined>;

  /** Undefined if the consumer is paused or has changed. `name` tells the plans of this shape apart. */
  protected async run<Steps extends Statements>(
    source: Source,
    name: string,
    build: () => ClaimPlan<Steps>,
    lockWait?: number,
  ): Promise<Result<Steps>> {
    const { runner, current, sources } = this.context;
    const plan = (this.plans.get(name) as ClaimPlan<Steps> | undefined) ?? build();
    this.plans.set(name, plan);
    const result = await runner.run(plan, current.token, { lockWait });
    if (result === 'outdated') sources.expect(source);
    if (typeof result === 'string') return undefined;
    if (result.unsequenced) sources.expect('log');
    return result;
  }

  /** Runs a plan that reads the log. `build` is told whether to clear old tasks first. */
  protected async pull<Steps extends PullSteps>(
    source: Source,
    name: string,
    build: (clearing: boolean) => ClaimPlan<Steps>,
  ): Promise<Result<Steps>> {
    const { log, sources, current } = this.context;
    const clearing = log.clearsOldTasks;
    const startedAt = performance.now();
    try {
      // An insert waits for an old task in an open ack, so a pull that meets any lock goes again, with clearing.
      const result = await this.run(
        source,
        `${name} ${clearing}`,
        () => build(clearing),
        clearing ? undefined : 0,
      );
      const { clear, pull } = (result?.answers ?? {}) as Partial<Answers<PullSteps>>;
      if (clear) log.noteCollision(clear.removed > 0 || clear.blocked);
      if (clear?.removed) sources.expect('keys');
      if (clear?.blocked) sources.expect('reserved');
      if (result && pull)
        log.notePull(
          current,
          pull,
          performance.now() - startedAt,
          'claim' in result.answers ? 0 : result.rows.length,
        );
      else if (result) sources.expect('log');
      return result;
    } catch (error) {
      const collided = sqlState(error) === SqlState.uniqueViolation;
      if (!collided && !metLock(error)) log.noteFailure(current.width, performance.now() - startedAt);
      if (clearing || !(collided || metLock(error))) throw collided ? this.damaged(error) : error;
      log.noteCollision(true);
      sources.expect(source);
      sources.expect('log');
      return undefined;
    }
  }

  /** Others are told too: the task may be theirs, or this process may be busy or gone when it is due. */
  protected announce(delay: number): void {
    const { engine, request, sources } = this.context;
    sources.expect('available', delay);
    engine.wakeups.wakeOthers(topics.tasks(request.consumer));
    if (delay <= 0) engine.wakeups.wakeHere(topics.tasks(request.consumer));
  }

  private damaged(cause: unknown): KanthorQError {
    const { name, stream } = this.context.request.consumer;
    return new KanthorQError(
      'SCHEMA_DAMAGED',
      `The consumer ${quote(name)} cannot go on: an event of the stream ${quote(stream.name)} has two positions. Run "kanthorq doctor --repair".`,
      { cause },
    );
  }
}
