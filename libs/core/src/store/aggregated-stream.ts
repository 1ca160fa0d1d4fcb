import { sql } from '../database/sql.js';
import { KanthorQError } from '../support/errors.js';
import { check, checkOptions, wholeNumber } from '../support/rules.js';
import { quote } from '../support/text.js';
import { aVersion, PAGE_ROWS } from './messages/message-reader.js';
import type { SerializedMessage } from './messages/serializer.js';
import type { StoreRef } from './messages/store-ref.js';
import { type MessageRow, pageOf, type StoredMessage, toStoredMessage } from './messages/stored-message.js';
import { AggregatedStreamControl, registryLock } from './partitions/control.js';
import { AGGREGATED_STREAM_RULES, type AggregatedStreamOptions } from './partitions/options.js';
import { Partitions } from './partitions/partitions.js';
import { Projector } from './partitions/projector.js';
import { readPartition } from './partitions/read-partition.js';
import { openSubscription } from './subscriptions/local-subscription.js';
import type { SubscriptionOptions } from './subscriptions/options.js';
import { Subscription } from './subscriptions/subscription.js';

export interface PartitionMessage<M = SerializedMessage> {
  partition: number;
  position: number;
  storedMessage: StoredMessage<M>;
}

export interface PartitionHead {
  partition: number;
  /** How many positions it has, which is the position of its next message. */
  head: number;
}

interface Definition {
  wildcards: string[];
  partitions: number | null;
  has_partitioner: boolean;
}

/** How many stored messages a partitioner is tried on, to notice that it has changed. */
const SAMPLES = 64;

/** Entity streams, merged in the order of their commits and split into partitions. It keeps itself up to date. */
export class AggregatedStream<M = SerializedMessage> extends AggregatedStreamControl {
  readonly #projector: Projector<M>;

  /** @internal */
  constructor(projector: Projector<M>) {
    super(projector.store.engine, projector.options.name, async () => projector.partitions);
    this.#projector = projector;
  }

  /** Registers the subscription at its start point if it is new. It runs no handler. */
  async subscription(options: SubscriptionOptions<M>): Promise<Subscription<M>> {
    const { engine, stream } = this.#projector.store;
    const local = await openSubscription(this.#projector, options);
    const names = { name: options.name, store: stream.name, aggregatedStream: this.name };
    return new Subscription(engine, names, () => local);
  }

  async partitions(): Promise<PartitionHead[]> {
    return Array.from(await this.#projector.heads(), ([partition, head]) => ({ partition, head }));
  }

  /** The messages of one partition that have committed by now. It moves no subscription. */
  async *read(
    partition: number,
    options: { minPosition?: number } = {},
  ): AsyncGenerator<PartitionMessage<M>, void> {
    check('The partition', partition, wholeNumber(0));
    checkOptions('read', options, { minPosition: aVersion });
    const { store, partitions } = this.#projector;
    const { db, settings } = store.engine;
    const head = (await this.#projector.heads()).get(partition) ?? 0;
    for (let next = options.minPosition ?? 0; next < head;) {
      const count = Math.min(PAGE_ROWS, head - next);
      const rows = await readPartition(
        db,
        partitions,
        { partition, from: next, count, bytes: settings.limits.pullBytes },
        'caller',
      );
      for (const row of rows) {
        if (row.id !== null)
          yield { partition, position: row.place, storedMessage: await toStoredMessage(store, row) };
      }
      next = (rows.at(-1)?.place ?? head) + 1;
    }
  }
}

export async function openAggregatedStream<M>(
  store: StoreRef<M>,
  options: AggregatedStreamOptions<M>,
): Promise<AggregatedStream<M>> {
  checkOptions('aggregatedStream', options, AGGREGATED_STREAM_RULES, ['name', 'streamWildcards']);
  const wanted: Definition = {
    wildcards: [...new Set(options.streamWildcards)].toSorted(),
    partitions: options.partitions ?? (options.partitioner ? null : 1),
    has_partitioner: options.partitioner !== undefined,
  };
  const stored = await register(store, options.name, wanted);
  const same = (one: Definition, other: Definition): boolean =>
    JSON.stringify([one.wildcards, one.partitions, one.has_partitioner]) ===
    JSON.stringify([other.wildcards, other.partitions, other.has_partitioner]);
  if (!same(stored, wanted))
    throw changed(options.name, `it has ${describe(stored)}, and cannot get ${describe(wanted)}`);
  const partitions = new Partitions(store.engine.tables, store.stream, stored.number, wanted.wildcards);
  const projector = new Projector(store, partitions, { ...options });
  if (options.partitioner) await checkPartitioner(projector);
  return new AggregatedStream(projector);
}

async function register(
  { engine, stream }: StoreRef,
  name: string,
  wanted: Definition,
): Promise<Definition & { number: number }> {
  const { db, tables } = engine;
  const registry = tables.named('kanthorq_aggregated_streams');
  const existing = sql`${registry} WHERE stream_number = ${stream.number} AND name = ${name}`;
  const [, , { rows }] = await db.transaction<[unknown, unknown, Definition & { number: number }]>(
    [
      registryLock(engine, stream, name),
      sql`
        WITH created AS (
          INSERT INTO ${registry} (stream_number, name, wildcards, partitions, has_partitioner)
          SELECT ${stream.number}::integer, ${name}, ${wanted.wildcards}::text[], ${wanted.partitions}::integer, ${wanted.has_partitioner}::boolean
          WHERE NOT EXISTS (SELECT FROM ${existing}) RETURNING number, partitions
        ), listed AS (
          INSERT INTO ${tables.named('kanthorq_partitions')} SELECT number, generate_series(0, partitions - 1) FROM created
        )
        INSERT INTO ${tables.named('kanthorq_aggregated_cursors')} SELECT number, 0 FROM created`,
      sql`SELECT number, to_json(wildcards) AS wildcards, partitions, has_partitioner FROM ${existing}`,
    ],
    { repeatable: true },
  );
  return rows[0] as Definition & { number: number };
}

/** Functions cannot be compared, so it is asked again about the latest messages of some partitions. */
async function checkPartitioner<M>(projector: Projector<M>): Promise<void> {
  const { store, partitions, options } = projector;
  const { db, settings } = store.engine;
  const latest = sql`
    SELECT event.*, listed.partition AS place
    FROM (
      SELECT partition, ${partitions.head(sql`listed.partition`)} AS head FROM (${partitions.all}) listed
      ORDER BY partition LIMIT ${SAMPLES}::integer
    ) listed, LATERAL (${partitions.entries(sql`listed.partition`, sql`(listed.head - 8)`, sql`8`)}) entry,
      LATERAL (SELECT * FROM ${store.stream.table} WHERE seq = entry.seq OFFSET 0) event`;
  for (const row of await db.read<MessageRow>(pageOf(latest, settings.limits.pullBytes), {
    planning: 'cached',
  })) {
    // One that it cannot read proves nothing.
    const partition = await projector.partitionOf(row).catch(() => row.place);
    if (partition === row.place) continue;
    throw changed(
      options.name,
      `version ${row.version} of ${quote(row.key)} is in partition ${row.place}, but this partitioner says ${partition}`,
    );
  }
}

function describe({ wildcards, partitions, has_partitioner }: Definition): string {
  return `the wildcards ${quote(wildcards)} and ${partitions ?? 'any number of'} partition(s) by ${has_partitioner ? 'a partitioner' : 'hash'}`;
}

function changed(name: string, problem: string): KanthorQError {
  return new KanthorQError(
    'PARTITIONING_CHANGED',
    `The aggregated stream ${quote(name)} cannot be changed, because subscriptions hold positions in it: ${problem}. ` +
      'Undo the change, or build a new read model beside the old one, under new names and in tables of its own. ' +
      'A new name alone would apply every message to the old tables a second time. To rebuild in place, empty the ' +
      'tables, and delete its subscriptions and then itself: "kanthorq projections delete" and "delete-stream".',
  );
}
