import { randomUUID } from 'node:crypto';
import { KanthorQError } from '../../../core/src/index.js';
import {
  Condition,
  type Engine,
  hasCode,
  Loop,
  MAX_TIMER,
  messageOf,
  now,
  quote,
  settlesWithin,
  sql,
} from '../../../core/src/internal.js';
import { oneWrite } from './bodies.js';
import { localRequests } from './local-requests.js';
import {
  type Cursor,
  type NewRequest,
  type ReplyRow,
  RequestTables,
  requestTopics,
} from './request-tables.js';
import { startSweeper } from './sweeper.js';

export interface Request {
  row: Omit<NewRequest, 'deadline'>;
  timeout: number;
  /** By the monotonic clock. */
  deadline: number;
  receive(reply: ReplyRow): void;
  fail(error: Error): void;
}

interface Call extends Request, Cursor {
  timer: NodeJS.Timeout;
}

/** How long after a deadline we wait for the database to say whether a server took the request. */
const VERDICT_WAIT = 1000;
/** A reading of the database's clock is used for this long. */
const CLOCK_LIFE = 5000;

/** A client's side of requests. One round trip stores new ones, removes ended ones and reads all replies. */
export class Requester {
  private readonly id = randomUUID();
  private readonly tables: RequestTables;
  private readonly loop: Loop;
  private readonly cleanups: (() => unknown)[];
  private readonly progress = new Condition();
  /** Those whose callers still wait. */
  private readonly calls = new Map<string, Call>();
  private readonly unsent = new Set<Call>();
  private readonly overdue = new Set<Call>();
  /** The requests to delete, and whether each was cut short. */
  private readonly ended = new Map<string, boolean>();
  private clock = { readAt: -Infinity, offset: 0 };
  private failure: unknown;
  private closed = false;

  constructor(
    private readonly engine: Engine,
    stream: string,
  ) {
    this.tables = new RequestTables(engine, stream);
    this.loop = new Loop('Sending requests', engine.logger, () => this.step());
    this.cleanups = [
      startSweeper(engine, this.tables),
      engine.wakeups.on(requestTopics.replies(this.id), () => this.loop.wake()),
      engine.poller.watch<boolean>({
        question: () => this.tables.anyUnread([...this.calls.values()]),
        answer: (unread) => unread && this.loop.wake(),
      }),
    ];
    this.loop.start();
  }

  /** A client may connect again after it has been closed. */
  serves(engine: Engine): boolean {
    return this.engine === engine && !this.closed;
  }

  /** Returns how to withdraw the request. */
  send(request: Request): () => void {
    if (this.closed) throw clientClosedError();
    const timer = setTimeout(
      () => this.expire(call),
      Math.min(request.deadline - performance.now(), MAX_TIMER),
    );
    const call: Call = { ...request, id: request.row.id, next: 0, timer };
    this.calls.set(call.id, call);
    localRequests.set(call.id, performance.now());
    this.unsent.add(call);
    this.loop.wake();
    return () => this.end(call, true);
  }

  async close(): Promise<void> {
    this.abandon();
    await settlesWithin(
      this.progress.until(() => this.ended.size === 0),
      VERDICT_WAIT,
    );
    void this.loop.stop();
  }

  private abandon(): void {
    this.closed = true;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    for (const call of this.calls.values()) this.fail(call, clientClosedError());
  }

  private async step(): Promise<number> {
    try {
      if (this.calls.size === 0 && this.ended.size === 0) return Infinity;
      const more = await this.exchange();
      this.failure = undefined;
      return more ? 0 : Infinity;
    } catch (error) {
      this.failure = error;
      if (!hasCode(error, 'CLOSED')) throw error;
      // A shared KanthorQ has been closed by its owner.
      this.abandon();
      this.ended.clear();
      return Infinity;
    } finally {
      this.progress.check();
    }
  }

  /** Returns whether there may be more to do. */
  private async exchange(): Promise<boolean> {
    const { db, wakeups } = this.engine;
    const { tables } = this;
    if (this.unsent.size > 0) await this.readClock();
    const fresh = oneWrite(this.unsent);
    const ended = [...this.ended.keys()];
    const overdue = [...this.overdue];
    const cursors = [...this.calls.values()].filter((call) => !this.unsent.has(call));
    const streams = cursors.filter(({ next }) => next > 0);
    // An absolute time, so that a write that is held up on its way cannot outlive the caller's wait.
    const rows = fresh.map(({ row, deadline }) => ({
      ...row,
      deadline: Math.floor(deadline + this.clock.offset),
    }));

    const results = await db.transaction<[{ id: string; taken: boolean }, ...unknown[]]>(
      [
        tables.deleteRequests(ended),
        ...(rows.length > 0 ? [tables.insertRequests(this.id, rows)] : []),
        ...(streams.length > 0 ? [tables.deleteRead(streams)] : []),
      ],
      {
        share: 'background',
        repeatable: true,
        after: cursors.length > 0 ? tables.readReplies(cursors) : undefined,
        notify: rows.length > 0 ? wakeups.notification(requestTopics.sent) : undefined,
      },
    );
    for (const call of fresh) this.unsent.delete(call);
    if (fresh.length > 0) wakeups.wakeHere(requestTopics.sent);
    if (results[0].rows.some(({ id, taken }) => taken && this.ended.get(id)))
      wakeups.wake(requestTopics.withdrawn);
    for (const id of ended) this.ended.delete(id);

    const replies = cursors.length > 0 ? (results.at(-1)?.rows as ReplyRow[]) : [];
    for (const reply of replies) this.deliver(reply);
    // Only now, so that a reply that was stored in time counts even if no wake-up announced it.
    await this.giveUp(overdue.filter(({ id }) => this.calls.has(id)));
    return replies.length > 0 || this.unsent.size > 0;
  }

  /** The offset errs on the early side, so no server starts a request after its caller has given up. */
  private async readClock(): Promise<void> {
    if (performance.now() - this.clock.readAt < CLOCK_LIFE) return;
    const [row] = await this.engine.db.query<{ time: number }>(sql`SELECT ${now} AS time`, {
      share: 'background',
      repeatable: true,
    });
    const readAt = performance.now();
    this.clock = { readAt, offset: (row?.time ?? 0) - readAt };
  }

  private deliver(reply: ReplyRow): void {
    const call = this.calls.get(reply.request_id);
    if (call?.next !== reply.number) return;
    call.next++;
    if (reply.last) this.end(call, false);
    call.receive(reply);
  }

  private expire(call: Call): void {
    call.timer = setTimeout(() => this.fail(call, this.timedOut(call)), VERDICT_WAIT);
    this.overdue.add(call);
    this.loop.wake();
  }

  private async giveUp(calls: Call[]): Promise<void> {
    if (calls.length === 0) return;
    const rows = await this.engine.db.query<{ id: string; taken: boolean }>(
      this.tables.deleteRequests(calls.map(({ id }) => id)),
      { share: 'background' },
    );
    const taken = new Map(rows.map((row) => [row.id, row.taken]));
    for (const call of calls)
      this.fail(call, taken.get(call.id) === false ? notTaken(call) : this.timedOut(call));
  }

  private timedOut({ row, timeout }: Call): KanthorQError {
    const reason = this.failure
      ? `The database failed meanwhile: ${messageOf(this.failure)}`
      : 'Its handler is slower than that, or its server or the database stopped. Raise requestTimeout if it needs longer.';
    return new KanthorQError(
      'REQUEST_TIMEOUT',
      `The request ${quote(row.subject)} timed out after ${timeout} ms, and may or may not have been handled. ${reason}`,
      { cause: this.failure },
    );
  }

  private fail(call: Call, error: Error): void {
    if (!this.calls.has(call.id)) return;
    this.end(call, true);
    call.fail(error);
  }

  private end(call: Call, cutShort: boolean): void {
    if (!this.calls.delete(call.id)) return;
    localRequests.delete(call.id);
    clearTimeout(call.timer);
    this.unsent.delete(call);
    this.overdue.delete(call);
    this.ended.set(call.id, cutShort);
    this.loop.wake();
  }
}

export function clientClosedError(): KanthorQError {
  return new KanthorQError(
    'CLOSED',
    'The client was closed before the reply came. Await requests before close().',
  );
}

function notTaken({ row, timeout }: Call): KanthorQError {
  return new KanthorQError(
    'REQUEST_NOT_TAKEN',
    `The request ${quote(row.subject)} timed out after ${timeout} ms. No server took it, and none will: there is no matching ` +
      'message handler running, or all are busy. Check the @MessagePattern, and that its server is up on the same schema and stream.',
  );
}
