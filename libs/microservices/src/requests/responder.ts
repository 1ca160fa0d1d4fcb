import { randomUUID } from 'node:crypto';
import type { Engine, Runner } from '../../../core/src/engine.js';
import { KanthorQError } from '../../../core/src/errors.js';
import type { SubjectFilter } from '../../../core/src/events/subject.js';
import { Condition, settlesWithin } from '../../../core/src/support/async.js';
import { detached } from '../../../core/src/support/detached.js';
import { Loop } from '../../../core/src/support/loop.js';
import { Answer, type Service } from './answer.js';
import { ReplyWriter } from './reply-writer.js';
import { type ClaimedRequest, RequestTables, requestTopics } from './request-tables.js';
import { startSweeper } from './sweeper.js';

/** Small, so that the instances of a service share a burst. */
const CLAIM_SIZE = 32;
/** How long a stop waits for the database to take its last replies. */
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
  private readonly answers = new Map<string, Answer>();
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
    this.loop = new Loop('Taking requests', engine.logger, () => this.step());
    this.writer = new ReplyWriter(engine, this.tables, () => this.progress.check());
  }

  start(): void {
    if (this.running || this.stopping) return;
    this.running = true;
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

  stop(): Promise<void> {
    return (this.stopping ??= this.shutDown());
  }

  /** A request has a caller who awaits it, so there is nothing to wait for here. */
  async drain(): Promise<number> {
    return this.handled;
  }

  private async step(): Promise<number> {
    const { db } = this.engine;
    if (this.doubtful) await this.dropWithdrawn();
    const room = Math.min(this.concurrency - this.answers.size, CLAIM_SIZE);
    if (room === 0 || !this.running) return Infinity;
    const askedAt = performance.now();
    const [, { rows }] = await db.transaction<[unknown, ClaimedRequest]>(
      [this.tables.claim(this.token, this.filter, room)],
      { lane: 'background', repeatable: true, after: this.tables.readClaimed(this.token) },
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
    this.handled++;
    await answer.run();
    if (this.answers.size === this.concurrency) this.loop.wake();
    this.answers.delete(request.id);
    this.progress.check();
  }

  private async dropWithdrawn(): Promise<void> {
    this.doubtful = false;
    const answers = new Map(this.answers);
    const wanted = await this.engine.db.query<{ id: string }>(this.tables.stillWanted([...answers.keys()]), {
      lane: 'background',
    });
    for (const { id } of wanted) answers.delete(id);
    for (const answer of answers.values())
      answer.abort(new KanthorQError('REQUEST_WITHDRAWN', 'The caller no longer waits for the reply.'));
  }

  private async shutDown(): Promise<void> {
    const { engine, progress, answers, writer } = this;
    this.running = false;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    const finished = this.loop.stop().then(() => progress.until(() => answers.size === 0));
    await settlesWithin(finished, engine.settings.shutdownTimeout);

    const message =
      'The server stopped before its handler had finished the request. Send it again if that is safe.';
    for (const answer of answers.values()) answer.fail(new KanthorQError('SHUTDOWN', message));
    await settlesWithin(
      progress.until(() => writer.idle),
      FINAL_WRITES,
    );
    writer.stop();
    engine.runners.delete(this);
  }
}
