// A part of the engine's pool, and the line in which its calls wait for locks without holding a connection.
import { deferred, Semaphore, settlesWithin } from '../../support/async.js';
import { silentLogger } from '../../support/logger.js';
import { Loop } from '../../support/loop.js';
import { metLock } from './failures.js';

/** One try of a transaction. It waits on the server for `lockTimeout` at most, or else for the connection's default. */
export type Attempt<Result> = (lockTimeout: number | undefined) => Promise<Result>;

export interface LockOptions {
  /**
   * How long to wait for locks, before failing with an error for which `metLock` is true. Default: a quarter of
   * the timeout. A transaction that meets one is rolled back, waits holding nothing, and is run again. 0 tries once.
   */
  lockWait?: number;
  /** How long the first try may wait on the server, with its connection and its locks. Default 250 at most. */
  lockTimeout?: number;
  /** It is likely to meet a lock, so it begins among those that wait. */
  blocked?: boolean;
}

interface Waiter {
  attempt: Attempt<void>;
  reject: (error: unknown) => void;
  since: number;
  tries: number;
  deadline: number;
  dueAt: number;
  /** How long its last try worked before it met the lock. */
  worked: number;
}

/** The time on the server that calls divide among themselves while locks are in the way. */
const TURN = 80;
/** A try that lasts longer than this is working, not waiting, so the line moves on. */
const LONG_TURN = 400;
/** Each try that fails is a line in the server's log, so a crowd tries about this often in all. */
const CROWD_INTERVAL = 10;
const LONGEST_LONE_PAUSE = 200;

export class Share {
  private readonly connections: Semaphore;
  private queued = 0;
  private readonly waiters = new Set<Waiter>();
  private readonly line = new Loop('Waiting for locks', silentLogger, () => this.giveTurn());

  constructor(size: number) {
    this.connections = new Semaphore(size);
  }

  /** Tries until the attempt meets no lock, or for `lockWait`. */
  async run<Result>(
    attempt: Attempt<Result>,
    lockWait: number,
    { lockTimeout, blocked }: LockOptions,
  ): Promise<Result> {
    const first = (): Promise<Result> => attempt(lockTimeout ?? (lockWait > 0 ? this.firstTurn : undefined));
    try {
      if (!blocked) return await this.onConnection(first);
    } catch (error) {
      if (lockWait === 0 || !metLock(error)) throw error;
    }
    const { promise, resolve, reject } = deferred<Result>();
    const since = performance.now();
    this.waiters.add({
      attempt: (turn) => attempt(turn).then(resolve),
      reject,
      // Rounded, so that those who come together keep their order.
      since: since - (since % CROWD_INTERVAL),
      tries: 0,
      deadline: since + lockWait,
      dueAt: since,
      worked: 0,
    });
    this.line.start();
    this.line.wake();
    return promise;
  }

  /** Ends the pauses of this many waiters. */
  hurry(count: number = Infinity): void {
    const now = performance.now();
    for (const waiter of this.waiters) {
      if (waiter.dueAt <= now || waiter.dueAt === Infinity) continue;
      if (count-- <= 0) break;
      waiter.dueAt = now;
    }
    this.line.wake();
  }

  private onConnection<Result>(job: () => Promise<Result>): Promise<Result> {
    this.queued++;
    return this.connections.run(() => {
      this.queued--;
      return job();
    });
  }

  /** A queue alone is only load. With waiters too, it may be a crowd that is heading for the same lock. */
  private get firstTurn(): number | undefined {
    return this.waiters.size > 0 ? TURN / (1 + Math.min(this.waiters.size, this.queued)) : undefined;
  }

  private async giveTurn(): Promise<number> {
    const now = performance.now();
    let [next, due, wakeAt]: [Waiter | undefined, number, number] = [undefined, 0, Infinity];
    for (const waiter of this.waiters) {
      wakeAt = Math.min(wakeAt, waiter.dueAt);
      if (waiter.dueAt > now) continue;
      due++;
      if (!next || goesBefore(waiter, next)) next = waiter;
    }
    if (!next) return wakeAt - now;
    const waiter = Object.assign(next, { dueAt: Infinity, tries: next.tries + 1 });
    await new Promise((moveOn) => {
      void this.onConnection(() => {
        const tried = this.retry(waiter, TURN / (due + this.queued));
        moveOn(settlesWithin(tried, LONG_TURN));
        return tried;
      });
    });
    return 0;
  }

  private async retry(waiter: Waiter, turn: number): Promise<void> {
    // Much work is not thrown away for a moment's wait.
    const lockTimeout = Math.max(turn, Math.min(waiter.worked / 10, LONG_TURN));
    const startedAt = performance.now();
    try {
      await waiter.attempt(lockTimeout);
      this.waiters.delete(waiter);
      // The transaction that it waited for has probably held up others too.
      this.hurry(2);
    } catch (error) {
      const now = performance.now();
      if (!metLock(error) || now >= waiter.deadline) {
        this.waiters.delete(waiter);
        return waiter.reject(error);
      }
      const longest = Math.max(LONGEST_LONE_PAUSE, this.waiters.size * CROWD_INTERVAL);
      const pause = Math.min((now - waiter.since) / 2, longest) * (0.5 + Math.random() / 2);
      waiter.worked = now - startedAt - lockTimeout;
      waiter.dueAt = Math.min(now + pause, waiter.deadline);
      this.line.wake();
    }
  }
}

/** Everybody gets a try before anybody gets another. Among equals, the newest is the likeliest to have met a brief lock. */
function goesBefore(one: Waiter, other: Waiter): boolean {
  return one.tries === other.tries ? one.since > other.since : one.tries < other.tries;
}
