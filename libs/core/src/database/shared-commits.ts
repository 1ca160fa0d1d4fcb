import { deferred, type Deferred } from '../support/async.js';
import { detached } from '../support/detached.js';
import { hasCode, metLock } from './connections/failures.js';
import type { LockOptions } from './connections/share.js';

/** What `together` gives for a call that it has not written, and that needs a transaction of its own. */
export const ALONE: unique symbol = Symbol('alone');

/** The timeout only outlasts the moments for which PostgreSQL locks a table to extend it. */
export const NO_WAIT: LockOptions = { lockWait: 0, lockTimeout: 20 };

export interface Writes<Call, Result> {
  /**
   * Writes the calls in one transaction, and gives their results in order. Later calls wait for it, so if
   * one of these can meet another transaction's row, it must run with the options NO_WAIT.
   */
  together(calls: Call[]): Promise<(Result | typeof ALONE)[]>;
  /** Writes one call, while the others go on. `blocked` is for `db.transaction`: its group met a lock. */
  alone(call: Call, blocked: boolean): Promise<Result>;
}

interface Member<Call, Result> {
  call: Call;
  bytes: number;
  done: Deferred<Result>;
}

/** A call that is larger than this gains nothing from company. */
const CALL_BYTES = 128 * 1024;
const GROUP_BYTES = 4 * CALL_BYTES;

/** Calls that come while a commit is under way share the next. One that fails or must wait does so by itself. */
export class SharedCommits<Call, Result> {
  private readonly queue: Member<Call, Result>[] = [];
  private flushing = false;

  constructor(private readonly writes: Writes<Call, Result>) {}

  run(call: Call, bytes: number): Promise<Result> {
    if (bytes > CALL_BYTES) return this.writes.alone(call, false);
    const done = deferred<Result>();
    this.queue.push({ call, bytes, done });
    if (!this.flushing) void detached(() => this.flush());
    return done.promise;
  }

  private async flush(): Promise<void> {
    this.flushing = true;
    do {
      // Lets callers that the last commit released, or that started in this tick, join in.
      await new Promise((resolve) => process.nextTick(resolve));
      let bytes = 0;
      const beyond = this.queue.findIndex((member) => (bytes += member.bytes) > GROUP_BYTES);
      await this.commit(this.queue.splice(0, beyond === -1 ? Infinity : beyond));
    } while (this.queue.length > 0);
    this.flushing = false;
  }

  private async commit(group: Member<Call, Result>[]): Promise<void> {
    try {
      const results = await this.writes.together(group.map(({ call }) => call));
      for (const [index, member] of group.entries()) {
        const result = results[index];
        if (result === ALONE) this.release(member, false);
        else member.done.resolve(result as Result);
      }
    } catch (error) {
      if (!hasCode(error, 'DATABASE_ERROR')) {
        // Those in line would only wait their turn to fail in the same way.
        const waiting = hasCode(error, 'CONNECTION_FAILED') ? this.queue.splice(0) : [];
        for (const { done } of [...group, ...waiting]) done.reject(error);
      } else if (group.length === 1 || metLock(error)) {
        for (const member of group) this.release(member, metLock(error));
      } else {
        // Halving finds the call that PostgreSQL refuses, and keeps the others in order.
        await this.commit(group.splice(0, group.length >> 1));
        await this.commit(group);
      }
    }
  }

  private release({ call, done }: Member<Call, Result>, blocked: boolean): void {
    this.writes.alone(call, blocked).then(done.resolve, done.reject);
  }
}
