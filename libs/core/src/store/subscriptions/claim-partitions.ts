import { randomUUID } from 'node:crypto';
import { PartitionClaim } from './partition-claim.js';
import type { PositionRow, Positions } from './positions.js';
import { Releases } from './releases.js';

/** Keeps the answer small, as it is sent under a lock. */
export const MAX_CLAIMS = 100;

/** Claims up to `limit` partitions that have no live owner, or `only` that one, for an instance of the subscription. */
export async function claimPartitions(
  positions: Positions,
  instance: string,
  limit: number,
  only?: number,
): Promise<PartitionClaim[]> {
  const { engine } = positions;
  const releases = Releases.of(engine);
  const token = randomUUID();
  await releases.flush();
  await engine.worker.ensureAlive();
  try {
    const [, , { rows }] = await engine.db.transaction<[unknown, unknown, PositionRow]>(
      [
        positions.lock,
        positions.addMissing,
        positions.claim(token, instance, Math.min(limit, MAX_CLAIMS), only),
      ],
      { share: 'background' },
    );
    return rows.map((row) => new PartitionClaim(positions, token, row));
  } catch (error) {
    // It may have committed all the same.
    void releases.add({ positions, token, partition: undefined });
    throw error;
  }
}
