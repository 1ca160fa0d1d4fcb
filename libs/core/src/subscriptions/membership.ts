import { randomUUID } from 'node:crypto';
import { type Sql, sql } from '../database/sql.js';
import { type Positions, SERVER } from './positions.js';

export interface Survey {
  exists: boolean;
  /** The live members, in an order that all agree on. */
  members: string[];
  partitions: number;
  /** How many partitions have no live owner. */
  free: number;
  /** Each claim as "partition token generation server". */
  claims: string[];
  /** The head of the commit log. */
  head: number;
}

const BACKGROUND = { lane: 'background', repeatable: true } as const;

/** One started subscription among those of all processes. */
export class Membership {
  readonly id: string = randomUUID();

  constructor(private readonly positions: Positions) {}

  /** It also clears away the members of dead workers, which join again if they wake. */
  async join(): Promise<void> {
    const { engine, members, id, exists, topic, lock } = this.positions;
    const { worker, db, wakeups } = engine;
    await worker.ensureAlive();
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
    const { engine, members, id, topic } = this.positions;
    try {
      await engine.db.query(
        sql`DELETE FROM ${members} WHERE subscription_number = ${id} AND id = ${this.id}::uuid`,
        BACKGROUND,
      );
      engine.wakeups.wake(topic);
    } catch {
      if (!engine.closing) setTimeout(() => void this.leave(), 1000).unref();
    }
  }

  /** An expression of type json that holds a Survey. */
  get question(): Sql {
    const { engine, members, id, exists, current, partitions } = this.positions;
    return sql`
      SELECT json_build_object(
        'exists', ${exists}, 'head', ${partitions.log.head}, 'partitions', count(*), 'free', count(*) FILTER (WHERE NOT owned),
        'claims', coalesce(json_agg(concat_ws(' ', partition, claim, generation, ${SERVER})) FILTER (WHERE claim IS NOT NULL), '[]'),
        'members', ARRAY(
          SELECT id FROM ${members} WHERE subscription_number = ${id} AND ${engine.worker.isAlive(sql`worker_id`)} ORDER BY id))
      FROM (${current}) current`;
  }

  async survey(): Promise<Survey> {
    const [row] = await this.positions.engine.db.query<{ survey: Survey }>(
      sql`SELECT (${this.question}) AS survey`,
      BACKGROUND,
    );
    return row?.survey as Survey;
  }

  /** How many partitions this member should hold, or undefined if it is not among the members. The shares add up. */
  share({ members, partitions }: Survey): number | undefined {
    const rank = members.indexOf(this.id);
    if (rank === -1) return undefined;
    return Math.floor(partitions / members.length) + Number(rank < partitions % members.length);
  }
}
