import type { ConsumerLimits } from './limits.js';
import { CommitLog } from '../../log/commit-log.js';
import type { Engine } from '../../runtime/engine.js';
import { type ConsumerOrigin, listConsumers, type RegisteredConsumer } from './consumer-registry.js';

export interface ConsumerInfo extends ConsumerLimits {
  name: string;
  stream: string;
  subjects: string[];
  exclude: string[];
  attemptMax: number;
  visibilityTimeout: number;
  keepCompleted: number;
  ordered: false | { onDiscard: 'continue' | 'block' };
  paused: boolean;
  /** When its pause ends by itself. */
  pausedUntil?: number;
  /** How many events of the stream it has passed. */
  position: number;
  /** How many it has yet to pass, whether or not they match its filter. */
  lag: number;
  /** How many times its tasks have ever been claimed, retries included. Its growth is the consumer's throughput. */
  deliveries: number;
  /** How many subscribers run it, in all processes. */
  subscribers: number;
  createdAt: number;
  /** @internal */
  origin?: ConsumerOrigin;
}

/** The head of each stream by name, with every committed event counted. */
export async function readHeads(engine: Engine): Promise<Map<string, number>> {
  const heads = new Map<string, number>();
  for (const stream of await engine.streams.list()) {
    heads.set(stream.name, await new CommitLog(engine.tables, stream).catchUp(engine.db));
  }
  return heads;
}

export function toConsumerInfo(
  { row }: RegisteredConsumer,
  heads: ReadonlyMap<string, number>,
): ConsumerInfo {
  return {
    name: row.name,
    stream: row.stream_name,
    subjects: row.includes,
    exclude: row.excludes,
    attemptMax: row.attempt_max,
    visibilityTimeout: row.visibility_timeout,
    keepCompleted: row.keep_completed,
    ordered: row.ordered === null ? false : { onDiscard: row.ordered },
    ...row.limits,
    paused: row.paused && !row.pause_over,
    ...(row.paused && row.pause_over === false && { pausedUntil: row.paused_until as number }),
    position: row.position,
    lag: Math.max(0, (heads.get(row.stream_name) ?? 0) - row.position),
    deliveries: row.deliveries,
    subscribers: row.subscribers,
    createdAt: row.created_at,
    ...(row.origin && { origin: row.origin }),
  };
}

export async function describeConsumers(engine: Engine): Promise<ConsumerInfo[]> {
  const heads = await readHeads(engine);
  return (await listConsumers(engine)).map((consumer) => toConsumerInfo(consumer, heads));
}
