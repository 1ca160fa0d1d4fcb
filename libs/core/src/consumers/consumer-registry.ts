import { type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { quote } from '../support/text.js';
import { ConsumerRef, registryRow } from './consumer-ref.js';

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
  /** The size of its table. */
  pages: number;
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
        AND worker.expires_at > date_part('epoch', statement_timestamp()) * 1000) AS subscribers,
      pg_relation_size(to_regclass(format('%I.%I', ${engine.tables.schema}::text, table_name)))
        / current_setting('block_size')::integer AS pages
    FROM ${source} consumer ORDER BY name`;
}

async function load(
  engine: Engine,
  source: Sql,
  planning: 'cached' | 'fresh',
): Promise<RegisteredConsumer[]> {
  const consumers: RegisteredConsumer[] = [];
  for (const row of await engine.db.read<ConsumerRow>(consumerRows(engine, source), { planning })) {
    consumers.push({
      row,
      ref: new ConsumerRef(engine.tables, await engine.streams.require(row.stream_name), row),
    });
  }
  return consumers;
}

export function listConsumers(engine: Engine): Promise<RegisteredConsumer[]> {
  return load(engine, engine.tables.consumers, 'fresh');
}

export async function findConsumer(engine: Engine, name: string): Promise<RegisteredConsumer | undefined> {
  return (await load(engine, sql`(${registryRow(engine.tables, name)})`, 'cached'))[0];
}

export async function requireConsumer(engine: Engine, name: string): Promise<ConsumerRef> {
  const consumer = await findConsumer(engine, name);
  if (consumer) return consumer.ref;
  throw consumerNotFound(name);
}

export function consumerNotFound(name: string): KanthorQError {
  return new KanthorQError(
    'CONSUMER_NOT_FOUND',
    `There is no consumer ${quote(name)}. One is created by subscribing, and "kanthorq consumers list" shows them all.`,
  );
}
