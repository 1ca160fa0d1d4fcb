import { sql } from '../../database/sql.js';
import { type Declaration, renewAll } from './declaration.js';
import type { Positions } from './positions.js';
import { type Sharing, sharingOf } from './sharing.js';

const BACKGROUND = { share: 'background', repeatable: true } as const;

/** One started subscription among those of all processes. */
export class Membership<M> {
  readonly id: string;

  constructor(
    readonly positions: Positions,
    private readonly declaration: Declaration<M>,
  ) {
    this.id = declaration.id;
  }

  /** It also clears away the members of dead workers, which join again if they wake. */
  async join(): Promise<void> {
    const { engine, members, id, exists, topic, lock } = this.positions;
    const { worker, db, wakeups } = engine;
    await worker.ensureAlive();
    await this.declaration.renew();
    await db.transaction(
      [
        lock,
        sql`DELETE FROM ${members} WHERE subscription_number = ${id} AND NOT ${worker.isAlive(sql`worker_id`)}`,
        sql`INSERT INTO ${members} SELECT ${id}, ${this.id}::uuid, ${worker.id}::uuid WHERE ${exists} ON CONFLICT DO NOTHING`,
      ],
      BACKGROUND,
    );
    wakeups.wake(topic);
  }

  /** The others leave a share to a live member, so it keeps trying in the background if the database is away. */
  async leave(): Promise<void> {
    const { engine, members, id, number, topic } = this.positions;
    try {
      await engine.db.query(
        sql`DELETE FROM ${members} WHERE subscription_number = ${id} AND id = ${this.id}::uuid`,
        BACKGROUND,
      );
      engine.wakeups.wake(topic);
      await renewAll(engine, [{ number, id: this.id }]);
    } catch {
      if (!engine.closing) setTimeout(() => void this.leave(), 1000).unref();
    }
  }

  async read(): Promise<Sharing> {
    const { engine } = this.positions;
    const [row] = await engine.db.query<{ all: [Sharing] }>(
      sql`SELECT (${sharingOf(engine, [this])}) AS all`,
      BACKGROUND,
    );
    return row?.all[0] as Sharing;
  }

  /** How many partitions this member should hold, or undefined if it is not among the members. The shares add up. */
  share({ members, partitions }: Sharing): number | undefined {
    const rank = members.indexOf(this.id);
    if (rank === -1) return undefined;
    return Math.floor(partitions / members.length) + Number(rank < partitions % members.length);
  }
}
