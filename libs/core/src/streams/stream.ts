import { listConsumers } from '../consumers/consumer-registry.js';
import { now, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { aKey, anEventId } from '../publishing/encode-event.js';
import { check, checkOptions, either, MAX_DURATION, milliseconds, oneOf } from '../support/rules.js';
import { quote } from '../support/text.js';
import { CHANGE_BATCH, changeTasks, orphaning } from '../tasks/change-tasks.js';
import { someEventIds } from '../tasks/tasks.js';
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
import { readEvents, type StoredEvent } from './read-events.js';
import type { StreamRef } from './stream-registry.js';
import { Tail, TAIL_RULES, type TailOptions } from './tail.js';

export interface Retention {
  /** Events older than this are deleted once no consumer needs them. `null` keeps them. */
  maxAge: number | null;
}

export type DeleteEventsOptions =
  { ids: readonly string[]; key?: undefined } | { key: string; ids?: undefined };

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

  /** What became of an event in each consumer of the stream. Undefined if the stream does not hold it. */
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
   * Deletes events whether or not they have been handled, cancels their unfinished tasks, and returns
   * how many it deleted. A store's messages go only by key, so that no history is left with a gap.
   */
  async deleteEvents(options: DeleteEventsOptions): Promise<number> {
    checkOptions('stream.deleteEvents', options, { ids: someEventIds, key: aKey });
    const { ids, key } = options;
    if ((ids === undefined) === (key === undefined)) {
      throw new KanthorQError('INVALID_OPTION', 'stream.deleteEvents needs either { ids } or { key }.');
    }
    const stream = await this.#find();
    if (key !== undefined) return this.#deleteWhere(stream, sql`key = ${key}`);

    const all = [ids].flat();
    const [message] = await this.#engine.db.read<{ id: string; key: string }>(
      sql`SELECT id, key FROM ${stream.table} WHERE id = ANY (${all}::text[]) AND version IS NOT NULL LIMIT 1`,
    );
    if (message) {
      throw new KanthorQError(
        'INVALID_OPTION',
        `${quote(message.id)} is part of a store's history, so nothing was deleted. Delete its whole entity stream with { key: ${quote(message.key)} }.`,
      );
    }
    let deleted = 0;
    for (let start = 0; start < all.length; start += CHANGE_BATCH) {
      const batch = all.slice(start, start + CHANGE_BATCH);
      deleted += await this.#deleteWhere(stream, sql`id = ANY (${batch}::text[])`);
    }
    return deleted;
  }

  #find(): Promise<StreamRef> {
    return this.#engine.streams.require(this.name);
  }

  async #deleteWhere(stream: StreamRef, condition: Sql): Promise<number> {
    for (let total = 0; ;) {
      // The latest versions go first, so that an interrupted delete leaves a history that is whole as far as it goes.
      const deleted = await this.#engine.db.query<{ id: string; seq: number }>(sql`
        DELETE FROM ${stream.table} WHERE id = ANY (ARRAY(
          SELECT id FROM ${stream.table} WHERE ${condition} ORDER BY version DESC LIMIT ${CHANGE_BATCH}::integer))
        RETURNING id, seq`);
      if (deleted.length === 0) return total;
      total += deleted.length;
      const change = orphaning(deleted.map(({ seq }) => seq));
      for (const { ref } of await listConsumers(this.#engine)) {
        if (ref.stream.number === stream.number)
          await changeTasks(
            this.#engine,
            ref,
            deleted.map(({ id }) => id),
            change,
          );
      }
    }
  }
}
