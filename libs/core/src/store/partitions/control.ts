import { advisoryLock, now, raw, type Sql, sql } from '../../database/sql.js';
import { anEventId } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { aName, checkOptions } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import {
  aggregatedStreamNotFound,
  notStuck,
  recordSkips,
  type SkipOptions,
  type SkippedMessage,
} from './failures.js';
import { Partitions } from './partitions.js';

export interface AggregatedStreamName {
  store: string;
  name: string;
}

export interface AggregatedStreamInfo extends AggregatedStreamName {
  streamWildcards: string[];
  /** Null if its partitioner may return any number. */
  partitions: number | null;
  hasPartitioner: boolean;
  /** The names of its subscriptions. */
  subscriptions: string[];
  createdAt: number;
}

const DELETE_BATCH = 5000;

/** What can be done to an aggregated stream without its partitioner or its store's serializer. */
export class AggregatedStreamControl {
  readonly #engine: Engine;
  readonly #locate: () => Promise<Partitions>;

  /** @internal */
  constructor(
    engine: Engine,
    readonly name: string,
    locate: () => Promise<Partitions>,
  ) {
    this.#engine = engine;
    this.#locate = locate;
  }

  /** Leaves out, for good and for all of its subscriptions, the message on which its partitioner fails. */
  async skip(options: SkipOptions = {}): Promise<SkippedMessage> {
    checkOptions('skip', options, { messageId: anEventId });
    const { db, tables, wakeups } = this.#engine;
    const partitions = await this.#locate();
    const [, { rows }] = await db.transaction<[unknown, SkippedMessage]>([
      partitions.lock,
      sql`
        WITH stuck AS MATERIALIZED (
          SELECT failed.position AS through, error ->> 'message' AS reason, event.*
          FROM (${partitions.failure}) failed JOIN ${partitions.stream.table} event ON event.id = error ->> 'messageId'
          WHERE event.id = coalesce(${options.messageId}::text, event.id)
        ), moved AS (
          UPDATE ${tables.named('kanthorq_aggregated_cursors')} SET position = through FROM stuck
          WHERE aggregated_number = ${partitions.number}
        ), recorded AS (${recordSkips(
          tables,
          'operator',
          sql`
            SELECT number AS subscription, NULL::integer AS partition, NULL::bigint AS position, stuck.*
            FROM stuck, (${subscriptionsOf(this.#engine, sql`${partitions.number}`)}) subscription`,
        )})
        SELECT id AS "messageId", key AS stream, version, subject AS type, NULL::integer AS partition,
          NULL::bigint AS position, reason, 'operator' AS by, ${now} AS at
        FROM stuck`,
    ]);
    if (!rows[0]) throw notStuck(`The partitioner of ${quote(this.name)}`, options);
    wakeups.wake(partitions.topic);
    return rows[0];
  }

  /** Frees its name and its space. The store's messages stay. Delete its subscriptions first. */
  async delete(): Promise<void> {
    const { db, tables } = this.#engine;
    const { number, stream, lock } = await this.#locate();
    const inUse = subscriptionsOf(this.#engine, sql`${number}`);
    const clear = (table: string, column = 'aggregated_number'): Sql =>
      sql`DELETE FROM ${tables.named(table)} WHERE ${raw(column)} = ${number} AND NOT EXISTS (${inUse})`;
    const [, , users] = await db.transaction<[unknown, unknown, { name: string }]>(
      [
        registryLock(this.#engine, stream, this.name),
        lock,
        inUse,
        clear('kanthorq_aggregated_streams', 'number'),
        clear('kanthorq_aggregated_cursors'),
        clear('kanthorq_partitioner_errors'),
      ],
      { repeatable: true },
    );
    if (users.rows.length === 0) return deleteOrphanedPartitions(this.#engine);
    throw new KanthorQError(
      'AGGREGATED_STREAM_IN_USE',
      `The aggregated stream ${quote(this.name)} was not deleted, because ${users.rows.map(({ name }) => quote(name)).join(', ')} ` +
        'would lose its positions. Delete each subscription first, with its delete() or "kanthorq projections delete".',
    );
  }
}

/** Held by whatever registers or deletes the aggregated stream of this name. */
export function registryLock({ tables }: Engine, stream: { number: number }, name: string): Sql {
  return advisoryLock('aggregated streams', tables.schema, stream.number, name);
}

/** The aggregated stream of these names. It is looked up by each call, and never created. */
export function findAggregatedStream(engine: Engine, wanted: AggregatedStreamName): AggregatedStreamControl {
  checkOptions('q.aggregatedStream', wanted, { store: aName, name: aName }, ['store', 'name']);
  const { store, name } = wanted;
  return new AggregatedStreamControl(engine, name, async () => {
    const [row] = await readRegistry(engine, sql`stream.name = ${store} AND aggregated.name = ${name}`);
    if (!row) throw aggregatedStreamNotFound(name);
    return new Partitions(
      engine.tables,
      await engine.streams.require(store),
      row.number,
      row.streamWildcards,
    );
  });
}

export async function describeAggregatedStreams(engine: Engine): Promise<AggregatedStreamInfo[]> {
  return (await readRegistry(engine, sql`true`)).map(({ number: _number, ...info }) => info);
}

function readRegistry(
  engine: Engine,
  condition: Sql,
): Promise<(AggregatedStreamInfo & { number: number })[]> {
  const { db, tables } = engine;
  return db.read(sql`
    SELECT aggregated.number, stream.name AS store, aggregated.name, to_json(wildcards) AS "streamWildcards", partitions,
      has_partitioner AS "hasPartitioner", aggregated.created_at AS "createdAt",
      to_json(ARRAY(SELECT name FROM (${subscriptionsOf(engine, sql`aggregated.number`)}) subscription)) AS subscriptions
    FROM ${tables.named('kanthorq_aggregated_streams')} aggregated JOIN ${tables.streams} stream ON stream.number = stream_number
    WHERE ${condition} ORDER BY stream.name, aggregated.name`);
}

function subscriptionsOf({ tables }: Engine, aggregated: Sql): Sql {
  return sql`
    SELECT number, name FROM ${tables.named('kanthorq_subscriptions')} WHERE aggregated_number = ${aggregated} ORDER BY name`;
}

/** In batches, as there may be a row for each message. It also finishes what an interrupted delete has left. */
async function deleteOrphanedPartitions({ db, tables }: Engine): Promise<void> {
  const [listed, chunks] = [tables.named('kanthorq_partitions'), tables.named('kanthorq_partition_chunks')];
  const orphans = await db.read<{ number: number }>(sql`
    SELECT DISTINCT aggregated_number AS number FROM ${listed}
    WHERE aggregated_number NOT IN (SELECT number FROM ${tables.named('kanthorq_aggregated_streams')})`);
  for (const { number } of orphans) {
    const batch = sql`
      DELETE FROM ${chunks} WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM ${chunks} WHERE aggregated_number = ${number} LIMIT ${DELETE_BATCH}::integer))`;
    for (let deleted = DELETE_BATCH; deleted > 0;)
      [{ count: deleted }] = await db.transaction<[unknown]>([batch], { repeatable: true });
    await db.query(sql`DELETE FROM ${listed} WHERE aggregated_number = ${number}`, { repeatable: true });
  }
}
