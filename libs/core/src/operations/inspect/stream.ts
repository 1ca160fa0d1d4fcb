import {
  resolveTransaction,
  type TransactionOptions,
  writeIn,
} from '../../database/transactions/transaction-handle.js';
import { deleteEvents, type DeleteEventsOptions } from './delete-events.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { now, sql } from '../../database/sql.js';
import { aKey, anEventId, someEventIds } from '../../events/event.js';
import { readEvents, type StoredEvent } from '../../log/read-events.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import {
  anything,
  check,
  checkOptions,
  either,
  MAX_DURATION,
  milliseconds,
  oneOf,
} from '../../support/rules.js';
import { type EventFate, readFates } from './event-fates.js';
import {
  type EntityStreamPage,
  LIST_ENTITY_STREAMS_RULES,
  listEntityStreams,
  type ListEntityStreamsOptions,
} from './list-entity-streams.js';
import {
  type EventPage,
  LIST_EVENTS_RULES,
  listEntityHistory,
  listEvents,
  type ListEventsOptions,
  PAGE_RULES,
  type PageOptions,
} from './list-events.js';
import { Tail, TAIL_RULES, type TailOptions } from './tail.js';

export interface Retention {
  /** Events older than this are deleted once no consumer needs them. `null` keeps them. */
  maxAge: number | null;
}

/** Looks into one stream, and says what it keeps. */
export class Stream {
  readonly #engine: Engine;

  /** @internal */
  constructor(
    engine: Engine,
    readonly name: string,
  ) {
    this.#engine = engine;
  }

  /** Registers the stream if it is new, and returns the qualified name of its table, for publishers in SQL. */
  async create(): Promise<{ table: string }> {
    const { tableName } = await this.#engine.streams.ensure(this.name);
    return { table: this.#engine.tables.qualify(tableName) };
  }

  async setRetention(retention: Retention): Promise<void> {
    checkOptions(
      'stream.setRetention',
      retention,
      { maxAge: either(milliseconds(0, MAX_DURATION), oneOf(null)) },
      ['maxAge'],
    );
    const { db, streams, tables } = this.#engine;
    const { number } = await streams.ensure(this.name);
    const maxAge = retention.maxAge && Math.ceil(retention.maxAge);
    await db.query(
      sql`UPDATE ${tables.streams} SET max_age = ${maxAge}, updated_at = ${now} WHERE number = ${number}`,
      {
        repeatable: true,
      },
    );
  }

  async getEvent<Body = unknown>(id: string): Promise<StoredEvent<Body> | undefined> {
    check('The event id', id, anEventId);
    const stream = await this.#engine.streams.find(this.name);
    if (!stream) return undefined;
    const [event] = await readEvents(this.#engine, sql`SELECT * FROM ${stream.table} WHERE id = ${id}`);
    return event as StoredEvent<Body> | undefined;
  }

  /** What became of an event in each consumer of the stream. Undefined if it is not there, or has no position. */
  async getFates(id: string): Promise<EventFate[] | undefined> {
    check('The event id', id, anEventId);
    const stream = await this.#engine.streams.find(this.name);
    return stream && readFates(this.#engine, stream, id);
  }

  /** Newest first. One call looks at 50,000 events at most, so go on until the page has no `cursor`. */
  async listEvents(options: ListEventsOptions = {}): Promise<EventPage> {
    checkOptions('stream.listEvents', options, LIST_EVENTS_RULES);
    return listEvents(this.#engine, await this.#find(), options);
  }

  /** The keys that a store has written, in order. One call looks at 5,000 keys at most. */
  async listEntityStreams(options: ListEntityStreamsOptions = {}): Promise<EntityStreamPage> {
    checkOptions('stream.listEntityStreams', options, LIST_ENTITY_STREAMS_RULES);
    return listEntityStreams(this.#engine, await this.#find(), options);
  }

  /** The messages of one entity stream, latest version first. */
  async listEntityHistory(key: string, options: PageOptions = {}): Promise<EventPage> {
    check('The key', key, aKey);
    checkOptions('stream.listEntityHistory', options, PAGE_RULES);
    return listEntityHistory(this.#engine, await this.#find(), key, options);
  }

  /**
   * Follows the stream in commit order, without a consumer or tasks, until `signal` aborts or the engine closes.
   * It misses nothing that commits after the promise resolves. A delayed event comes when it commits.
   */
  async tail<Body = unknown>(options: TailOptions = {}): Promise<AsyncIterable<StoredEvent<Body>>> {
    checkOptions('stream.tail', options, TAIL_RULES);
    const events = await new Tail(this.#engine, await this.#find(), options).open();
    return events as AsyncIterable<StoredEvent<Body>>;
  }

  /**
   * Deletes events whether or not they have been handled, cancels their unfinished tasks, and returns how many it
   * deleted. They go all at once, or not at all. A store's messages go only by key, so that no history is left with a gap.
   */
  async deleteEvents(options: DeleteEventsOptions, transaction?: TransactionOptions): Promise<number> {
    checkOptions('stream.deleteEvents', options, { ids: someEventIds, key: aKey });
    if ((options.ids === undefined) === (options.key === undefined)) {
      throw new KanthorQError('INVALID_OPTION', 'stream.deleteEvents needs either { ids } or { key }.');
    }
    const engine = this.#engine;
    const found = await resolveTransaction(transaction, engine.settings.transaction);
    if (transaction)
      checkOptions('the second argument of stream.deleteEvents', transaction, { tx: anything });
    const stream = await this.#find();
    return writeIn(found, transaction, (tx) => deleteEvents(engine, stream, options, tx));
  }

  #find(): Promise<StreamRef> {
    return this.#engine.streams.require(this.name);
  }
}

export type { DeleteEventsOptions };
