import type { RunOptions } from '../../database/connections/database.js';
import { hasCode, metLock, SqlState, sqlState } from '../../database/connections/failures.js';
import type { Result } from '../../database/connections/pipeline.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { NO_WAIT, SharedCommits } from '../../database/shared-commits.js';
import type { Sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { insertAllOrNone, refusedEvents } from './duplicates.js';
import type { EncodedEvent } from './encode-event.js';
import { bytesOf, COPY_FROM, copyEvents, insertEvents, suitCopy } from './insert-events.js';

/** A write beyond this size gets more time: a millisecond for each BYTES_PER_MILLISECOND. */
const LARGE_BYTES = 2 * 1024 * 1024;
const BYTES_PER_MILLISECOND = 2000;

export interface Send {
  events: EncodedEvent[];
  /** If one id is a duplicate, nothing is stored. */
  strict: boolean;
}

interface Outcome {
  /** The events of a strict send whose ids were taken. */
  duplicates: EncodedEvent[];
  /** The answer to a first try was lost, so that try may be what took them. */
  lost?: Error;
}

const STORED: Outcome = { duplicates: [] };

/** Commits events on the engine's own connections. */
export class StreamWriter {
  /** New ids meet no other transaction's rows, so they don't share the risk of those that may. */
  private readonly newIds: SharedCommits<Send, Outcome>;
  private readonly ownIds: SharedCommits<Send, Outcome>;
  /** PostgreSQL refuses COPY under row-level security. */
  private copyRefused = false;

  constructor(
    private readonly engine: Engine,
    private readonly stream: StreamRef,
  ) {
    const alone = (send: Send, blocked: boolean): Promise<Outcome> => this.commitAlone(send, blocked);
    this.newIds = new SharedCommits({ together: (sends) => this.commitNewIds(sends), alone });
    this.ownIds = new SharedCommits({ together: (sends) => this.commitOwnIds(sends), alone });
  }

  /** Gives the duplicates of a strict send. Fails with CONNECTION_LOST exactly when the outcome is unknown. */
  async write(send: Send): Promise<EncodedEvent[]> {
    const { events, strict } = send;
    const fitsIn = events.length < (strict ? 2 : COPY_FROM);
    const group = events.every((event) => event.unique) ? this.newIds : fitsIn ? this.ownIds : undefined;
    const { duplicates, lost } = await (group?.run(send, bytesOf(events)) ?? this.commitAlone(send, false));
    if (lost && duplicates.length > 0) throw lost;
    return duplicates;
  }

  private async commitNewIds(sends: Send[]): Promise<Outcome[]> {
    await this.commitSkipping(sends.flatMap(({ events }) => events));
    return sends.map(() => STORED);
  }

  private async commitOwnIds(sends: Send[]): Promise<Outcome[]> {
    const events = sends.flatMap((send) => send.events);
    const returning = sends.some(({ strict }) => strict);
    const statements = insertEvents(this.stream, events, { repeats: 'skip', returning });
    const { results, lost } = await this.commit(events, () => statements, NO_WAIT);
    const refused = new Set(returning ? refusedEvents(events, results) : []);
    return sends.map(({ events: own, strict }) =>
      strict ? { duplicates: own.filter((event) => refused.has(event)), lost } : STORED,
    );
  }

  private async commitAlone({ events, strict }: Send, blocked: boolean): Promise<Outcome> {
    try {
      if (!strict) return await this.commitSkipping(events, blocked).then(() => STORED);
      const statements = insertAllOrNone(this.stream, events);
      const { results, lost } = await this.commit(events, () => statements, { blocked });
      return { duplicates: refusedEvents(events, results), lost };
    } catch (error) {
      throw metLock(error) ? streamLocked(this.stream, error as Error) : error;
    }
  }

  /** The first try takes the quickest way, which cannot skip an id that the stream holds. */
  private async commitSkipping(events: EncodedEvent[], blocked: boolean = false): Promise<void> {
    const { stream, engine } = this;
    const { proxied } = engine.db;
    const careful = (): Sql[] => insertEvents(stream, events, { repeats: 'skip' });
    const copies = !this.copyRefused && suitCopy(events, proxied);
    const quick = copies
      ? copyEvents(stream, events, proxied)
      : insertEvents(stream, events, { repeats: 'fail' });
    try {
      await this.commit(events, (again) => (again ? careful() : quick), { blocked });
    } catch (error) {
      if (!hasCode(error, 'DATABASE_ERROR')) throw error;
      if (copies && sqlState(error) === SqlState.featureNotSupported) this.copyRefused = true;
      else if (sqlState(error) !== SqlState.uniqueViolation) throw error;
      await this.commit(events, careful, {});
    }
  }

  /** If the connection is lost, it tries once more. The ids are the same, so nothing is stored twice. */
  private async commit(
    events: EncodedEvent[],
    statements: (again: boolean) => Sql[],
    firstTry: RunOptions,
  ): Promise<{ results: Result[]; lost?: Error }> {
    const { db, wakeups, settings } = this.engine;
    const topic = topics.events(this.stream);
    const bytes = bytesOf(events);
    const options: RunOptions = {
      notify: wakeups.notification(topic),
      timeout: bytes > LARGE_BYTES ? settings.queryTimeout + bytes / BYTES_PER_MILLISECOND : undefined,
      lockWait: 3 * settings.queryTimeout,
    };
    let results: Result[];
    let lost: Error | undefined;
    try {
      results = await db.transaction(statements(false), { ...options, ...firstTry });
    } catch (error) {
      if (!hasCode(error, 'CONNECTION_LOST')) throw error;
      lost = error;
      results = await db.transaction(statements(true), options).catch(() => Promise.reject(error));
    }
    wakeups.wakeHere(topic);
    return { results, lost };
  }
}

function streamLocked(stream: StreamRef, { cause }: Error): KanthorQError {
  return new KanthorQError(
    'DATABASE_ERROR',
    `Nothing was stored, because an open transaction holds one of these ids, or the table of the stream ${quote(stream.name)}, ` +
      'and did not end in time. If it is your own, pass it to this send as { tx }.',
    { cause },
  );
}
