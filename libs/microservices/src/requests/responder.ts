import { randomUUID } from 'node:crypto';
import { KanthorQError } from '../../../core/src/index.js';
import {
  Condition,
  detached,
  type Engine,
  Loop,
  type Runner,
  settlesWithin,
  type SubjectFilter,
} from '../../../core/src/internal.js';
import { Answer, type Service } from './answer.js';
import { localRequestsSince } from './local-requests.js';
import { ReplyWriter } from './reply-writer.js';
import { type ClaimedRequest, RequestTables, requestTopics } from './request-tables.js';
import { startSweeper } from './sweeper.js';

/** Small, so that the instances of a service share a burst. */
const CLAIM_SIZE = 32;
/** The least that a stop waits for the database to take its last replies. */
const FINAL_WRITES = 3000;

/** A server's side of requests: it takes those that match its patterns, each at most once. */
export class Responder implements Runner {
  readonly kind = 'consumer';
  readonly name: string;
  running = false;
  private readonly tables: RequestTables;
  private readonly loop: Loop;
  private readonly writer: ReplyWriter;
  private readonly progress = new Condition();
  /** Those that somebody still waits for. Each holds a slot. */
  private readonly answers = new Map<string, Answer>();
  /** Those whose handlers a stop waits for: a withdrawn one too, but none past its deadline. */
  private readonly unfinished = new Set<Answer>();
  /** While the app boots or stops, only what this process has sent since this time is taken. */
  private localSince: number | undefined;
  private claiming: Promise<unknown> | undefined;
  private retired = false;
  private readonly cleanups: (() => unknown)[] = [];
  /** It changes only once a claim's result is known, so that a lost result is found again. */
  private token = randomUUID();
  /** Whether some caller may have stopped waiting. */
  private doubtful = false;
  private handled = 0;
  private stopping: Promise<void> | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly service: Service,
    private readonly filter: SubjectFilter,
    private readonly concurrency: number,
  ) {
    this.name = `${service.name} (requests)`;
    this.tables = new RequestTables(engine, service.stream);
    this.loop = new Loop('Taking requests', engine.logger, () => (this.claiming = this.step()));
    this.writer = new ReplyWriter(engine, this.tables, () => this.progress.check());
  }

  start(): void {
    if (this.running || this.retired) return;
    this.running = true;
    this.localSince = undefined;
    this.listen();
    this.loop.wake();
  }

  /** Until `start`, takes only what this process sends from now on: a hook of the boot may wait for a reply. */
  startForThisProcess(): void {
    if (this.running || this.retired) return;
    this.localSince = performance.now();
    this.listen();
  }

  /** The last handlers of the runners that stop `together` with it may still send requests here. */
  stop(together: readonly Runner[] = []): Promise<void> {
    const others = together.map((runner) =>
      runner instanceof Responder ? runner.takenFinished() : runner.stop(),
    );
    return this.stopAfter(Promise.all(others));
  }

  /** Stops once `callers`, and the requests already taken, have had their answers from it. */
  stopAfter(callers: Promise<unknown>): Promise<void> {
    return (this.stopping ??= this.shutDown(callers));
  }

  /** Takes no more requests from other processes, and gives those taken, and `callers`, `shutdownTimeout`. */
  async retire(callers: Promise<unknown>): Promise<void> {
    this.running = false;
    this.retired = true;
    this.localSince = -Infinity;
    await this.finishWithin(
      Promise.all([callers, this.takenFinished()]),
      this.engine.settings.shutdownTimeout,
    );
  }

  /** A request has a caller who awaits it, so there is nothing to wait for here. */
  async drain(): Promise<number> {
    return this.handled;
  }

  private listen(): void {
    if (this.cleanups.length > 0) return;
    const { wakeups, poller } = this.engine;
    const look = (waiting: boolean | undefined): void => {
      this.doubtful = this.answers.size > 0;
      if (waiting || this.doubtful) this.loop.wake();
    };
    this.cleanups.push(
      startSweeper(this.engine, this.tables),
      wakeups.on(requestTopics.sent, () => this.loop.wake()),
      wakeups.on(requestTopics.withdrawn, () => look(false)),
      poller.watch<boolean>({ question: () => this.tables.anyWaiting(this.filter), answer: look }),
    );
    this.loop.start();
  }

  private async step(): Promise<number> {
    const { db } = this.engine;
    if (this.doubtful) await this.dropWithdrawn();
    const room = Math.min(this.concurrency - this.answers.size, CLAIM_SIZE);
    if (room === 0) return Infinity;
    const among = this.localSince === undefined ? undefined : localRequestsSince(this.localSince);
    const askedAt = performance.now();
    const [, { rows }] = await db.transaction<[unknown, ClaimedRequest]>(
      [this.tables.claim(this.token, this.filter, room, among)],
      { share: 'background', repeatable: true, after: this.tables.readClaimed(this.token) },
    );
    if (rows.length === 0) return Infinity;
    this.token = randomUUID();
    // Counted from before the question, so that a process that froze meanwhile starts nothing late.
    for (const request of rows) void detached(() => this.answer(request, askedAt + request.remaining));
    return 0;
  }

  private async answer(request: ClaimedRequest, deadline: number): Promise<void> {
    const answer = new Answer(this.engine, this.service, this.writer, request, deadline);
    this.answers.set(request.id, answer);
    this.unfinished.add(answer);
    this.handled++;
    const freeSlot = (): void => {
      if (this.answers.delete(request.id) && this.answers.size === this.concurrency - 1) this.loop.wake();
    };
    answer.signal.addEventListener('abort', freeSlot);
    await answer.run();
    freeSlot();
    this.unfinished.delete(answer);
    this.progress.check();
  }

  private async dropWithdrawn(): Promise<void> {
    this.doubtful = false;
    const answers = new Map(this.answers);
    const wanted = await this.engine.db.query<{ id: string }>(this.tables.stillWanted([...answers.keys()]), {
      share: 'background',
    });
    for (const { id } of wanted) answers.delete(id);
    for (const answer of answers.values())
      answer.abort(new KanthorQError('REQUEST_WITHDRAWN', 'The caller no longer waits for the reply.'));
  }

  private async takenFinished(): Promise<void> {
    await this.claiming?.catch(() => {});
    const taken = [...this.unfinished];
    await this.progress.until(() => !taken.some((answer) => this.unfinished.has(answer)));
  }

  /** Fails the requests that are unanswered if `finished` takes longer than `timeout`. */
  private async finishWithin(finished: Promise<unknown>, timeout: number): Promise<void> {
    if (await settlesWithin(finished, timeout)) return;
    const message =
      'The server stopped before its handler had finished the request. Send it again if that is safe.';
    for (const answer of this.answers.values()) answer.fail(new KanthorQError('SHUTDOWN', message));
    this.unfinished.clear();
    this.progress.check();
  }

  private async shutDown(callers: Promise<unknown>): Promise<void> {
    const { engine, progress, writer } = this;
    const deadline = performance.now() + engine.settings.shutdownTimeout;
    const timeLeft = (): number => Math.max(deadline - performance.now(), 0);
    await this.retire(callers);
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    const finished = this.loop.stop().then(() => this.takenFinished());
    await this.finishWithin(finished, timeLeft());
    await settlesWithin(
      progress.until(() => writer.idle),
      Math.max(timeLeft(), FINAL_WRITES),
    );
    writer.stop();
    engine.runners.delete(this);
  }
}
