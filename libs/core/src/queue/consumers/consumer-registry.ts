import { DEFAULT_STREAM, TICK_STREAM_PREFIX } from '../../database/schema/stream-registry.js';
import { now, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { ConsumerRef, registryRow } from './consumer-ref.js';
import type { ConsumerLimits } from './limits.js';

/** Says that a framework made up a consumer's name, so that it can notice a renamed class. */
export interface ConsumerOrigin {
  prefix: string;
  /** The package name of the app, if it has one. */
  app?: string;
}

export interface ConsumerRow {
  id: string;
  name: string;
  number: number;
  table_name: string;
  stream_name: string;
  includes: string[];
  excludes: string[];
  attempt_max: number;
  visibility_timeout: number;
  keep_completed: number;
  cleaned_page: number;
  limits: ConsumerLimits | null;
  /** When a pause ends by itself, and whether that time has come. */
  paused_until: number | null;
  pause_over: boolean | null;
  ordered: 'continue' | 'block' | null;
  paused: boolean;
  position: number;
  start_position: number;
  skip_before: number | null;
  skip_through: number | null;
  deliveries: number;
  origin: ConsumerOrigin | null;
  created_at: number;
  /** How many subscribers are running, in all processes. */
  subscribers: number;
}

export interface RegisteredConsumer {
  ref: ConsumerRef;
  row: ConsumerRow;
}

/** A ConsumerRow for each registry row in `source`. */
export function consumerRows(engine: Engine, source: Sql): Sql {
  const { declarations, workers } = engine.tables;
  return sql`
    SELECT consumer.*, to_json(subject_includes) AS includes, to_json(subject_excludes) AS excludes, (
      SELECT count(*) FROM ${declarations} JOIN ${workers} worker ON worker.id = worker_id
      WHERE consumer_number = consumer.number AND ended_at IS NULL
        AND worker.expires_at > ${now}) AS subscribers,
      limits, paused_until, paused_until <= ${now} AS pause_over
    FROM ${source} consumer LEFT JOIN ${engine.tables.named('kanthorq_consumer_controls')} ON consumer_number = consumer.number
    ORDER BY name`;
}

async function load(
  engine: Engine,
  source: Sql,
  planning: 'cached' | 'fresh',
): Promise<RegisteredConsumer[]> {
  const consumers: RegisteredConsumer[] = [];
  for (const row of await engine.db.read<ConsumerRow>(consumerRows(engine, source), { planning })) {
    const stream = await engine.streams.require(row.stream_name);
    // Nobody else listens to a stream of ticks.
    const letters = stream.name.startsWith(TICK_STREAM_PREFIX)
      ? await engine.streams.ensure(DEFAULT_STREAM)
      : stream;
    consumers.push({ row, ref: new ConsumerRef(engine.tables, stream, row, letters) });
  }
  return consumers;
}

export function listConsumers(engine: Engine): Promise<RegisteredConsumer[]> {
  return load(engine, engine.tables.consumers, 'fresh');
}

export async function findConsumer(engine: Engine, name: string): Promise<RegisteredConsumer | undefined> {
  return (await load(engine, sql`(${registryRow(engine.tables, name)})`, 'cached'))[0];
}

export async function requireRegistered(engine: Engine, name: string): Promise<RegisteredConsumer> {
  const consumer = await findConsumer(engine, name);
  if (consumer) return consumer;
  throw consumerNotFound(name);
}

export async function requireConsumer(engine: Engine, name: string): Promise<ConsumerRef> {
  return (await requireRegistered(engine, name)).ref;
}

export function consumerNotFound(name: string): KanthorQError {
  return new KanthorQError(
    'CONSUMER_NOT_FOUND',
    `There is no consumer ${quote(name)}. One is created by subscribing, and "kanthorq consumers list" shows them all.`,
  );
}
