import { hasCode, SqlState, sqlState } from '../database/failures.js';
import type { Engine } from '../engine.js';
import type { StreamRef } from '../streams/stream-registry.js';
import { deferred, type Deferred } from '../support/async.js';
import { detached } from '../support/detached.js';
import { topics } from '../wakeups/topics.js';
import type { EncodedEvent } from './encode-event.js';
import { bytesOf, insertEvents } from './insert-events.js';

/** Calls smaller than this may share a commit, and a shared commit stops growing here. */
const SHARED_BYTES = 128 * 1024;
/** A large write gets more time: a millisecond for this many bytes. */
const BYTES_PER_MILLISECOND = 2000;
/** After these, the write has rolled back, and skipping repeated ids lets it through. */
const CONFLICTS = new Set<string | undefined>([
  SqlState.uniqueViolation,
  SqlState.lockTimeout,
  SqlState.deadlock,
]);

interface Call {
  events: EncodedEvent[];
  bytes: number;
  done: Deferred<void>;
}

/** Commits events on the engine's own connections. Calls that come while a commit is under way share the next. */
export class StreamWriter {
  private readonly calls: Call[] = [];
  private flushing = false;

  constructor(
    private readonly engine: Engine,
    private readonly stream: StreamRef,
  ) {}

  write(events: EncodedEvent[]): Promise<void> {
    const bytes = bytesOf(events);
    // A caller's own id may have to wait for another transaction that holds it, and must keep nobody else waiting.
    if (bytes > SHARED_BYTES || !events.every((event) => event.unique)) return this.commit(events, bytes);
    const done = deferred();
    this.calls.push({ events, bytes, done });
    if (!this.flushing) void detached(() => this.flush());
    return done.promise;
  }

  private async flush(): Promise<void> {
    this.flushing = true;
    do {
      // Lets callers that the last commit released, or that started in this tick, join in.
      await new Promise((resolve) => process.nextTick(resolve));
      let bytes = 0;
      const beyond = this.calls.findIndex((call) => (bytes += call.bytes) > 4 * SHARED_BYTES);
      await this.commitTogether(this.calls.splice(0, beyond === -1 ? Infinity : beyond), bytes);
    } while (this.calls.length > 0);
    this.flushing = false;
  }

  private async commitTogether(calls: Call[], bytes: number): Promise<void> {
    try {
      await this.commit(
        calls.flatMap((call) => call.events),
        bytes,
      );
      for (const call of calls) call.done.resolve();
    } catch (error) {
      if (calls.length > 1 && hasCode(error, 'DATABASE_ERROR')) {
        // One bad event must fail only its own call.
        for (const call of calls) await this.commitTogether([call], call.bytes);
        return;
      }
      // Those in line would only wait their turn to fail in the same way.
      const waiting = hasCode(error, 'CONNECTION_FAILED') ? this.calls.splice(0) : [];
      for (const call of [...calls, ...waiting]) call.done.reject(error);
    }
  }

  /** Fails with CONNECTION_LOST exactly when it is unknown whether the events were stored. */
  private async commit(events: EncodedEvent[], bytes: number): Promise<void> {
    const { db, wakeups, settings } = this.engine;
    const topic = topics.events(this.stream);
    const timeout =
      bytes > 16 * SHARED_BYTES ? settings.queryTimeout + bytes / BYTES_PER_MILLISECOND : undefined;
    let lost: Error | undefined;
    for (let repeats: 'fail' | 'skip' = 'fail', conflicts = 0; ; repeats = 'skip') {
      try {
        await db.transaction(insertEvents(this.stream, events, repeats), {
          notify: wakeups.notification(topic),
          timeout,
        });
        return wakeups.wakeHere(topic);
      } catch (error) {
        if (CONFLICTS.has(sqlState(error)) && ++conflicts <= 12) continue;
        if (lost || !hasCode(error, 'CONNECTION_LOST')) throw lost ?? error;
        lost = error;
      }
    }
  }
}
