import type { Body } from '../events.js';
import type { Producer, Workload } from './contender.js';

/** A `send` that writes each event to an entity which no other write in flight has, at its known version. */
export function writeToEntities(
  { messagesPerEntity = 1 }: Workload,
  write: (stream: string, expectedVersion: number, data: Body) => Promise<unknown>,
): Producer['send'] {
  const free: { stream: string; version: number }[] = [];
  return async ({ body }) => {
    const entity = free.pop() ?? { stream: `order-${body.n}`, version: 0 };
    await write(entity.stream, entity.version, body);
    if (++entity.version < messagesPerEntity) free.push(entity);
  };
}
