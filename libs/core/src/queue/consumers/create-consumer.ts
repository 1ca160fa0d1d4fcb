import type { StreamRef } from '../../database/schema/stream-registry.js';
import { sql } from '../../database/sql.js';
import { newId } from '../../events/ids.js';
import { CommitLog } from '../../log/commit-log.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { ConsumerRef } from './consumer-ref.js';
import { findConsumer, requireConsumer } from './consumer-registry.js';
import { CONSUMER_DEFAULTS, type SubscriberSettings } from './subscribe-options.js';

/** Finds the consumer, or creates it at its start point. A restart that changes nothing runs no DDL. */
export async function ensureConsumer(engine: Engine, wanted: SubscriberSettings): Promise<ConsumerRef> {
  const consumer = (await findConsumer(engine, wanted.consumer))?.ref ?? (await create(engine, wanted));
  if (consumer.stream.name === wanted.stream) return consumer;
  throw new KanthorQError(
    'CONSUMER_STREAM_CHANGED',
    `The consumer ${quote(consumer.name)} reads the stream ${quote(consumer.stream.name)}, and cannot move to ` +
      `${quote(wanted.stream)}. Give the new one another name, or delete the old one first.`,
  );
}

async function create(engine: Engine, wanted: SubscriberSettings): Promise<ConsumerRef> {
  const stream = await engine.streams.ensure(wanted.stream);
  const { stated, start } = wanted;
  const row = {
    id: newId('consumer'),
    name: wanted.consumer,
    stream_id: stream.id,
    stream_name: stream.name,
    subject_includes: wanted.filter.includes,
    subject_excludes: wanted.filter.excludes,
    attempt_max: stated.attemptMax ?? CONSUMER_DEFAULTS.attemptMax,
    visibility_timeout: stated.visibilityTimeout ?? CONSUMER_DEFAULTS.visibilityTimeout,
    keep_completed: stated.keepCompleted ?? CONSUMER_DEFAULTS.keepCompleted,
    ordered: stated.ordered,
    position: await startPosition(engine, stream, start),
    skip_before: typeof start === 'string' ? null : start.getTime(),
    origin: wanted.origin,
  };
  await engine.db.query(
    sql`SELECT ${engine.tables.named('kanthorq_create_consumer')}(${JSON.stringify(row)}::jsonb)`,
    {
      planning: 'fresh',
      repeatable: true,
    },
  );
  return requireConsumer(engine, wanted.consumer);
}

async function startPosition(
  engine: Engine,
  stream: StreamRef,
  start: SubscriberSettings['start'],
): Promise<number> {
  if (start === 'beginning') return 0;
  const log = new CommitLog(engine.tables, stream);
  if (start === 'next') return log.catchUp(engine.db);
  const [row] = await engine.db.read<{ position: number }>(
    sql`SELECT ${log.positionBefore(start.getTime())} AS position`,
  );
  return row?.position ?? 0;
}
