import { sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { schedulesTable } from './schedule-sql.js';

/** A process that has just started leaves a tick this long to those that were up for it, before it calls it missed. */
export const HANDOVER = 1000;

/** The moment since which this process has been up, by the database's clock. */
export class Arrival {
  private backlog = Infinity;
  private shrankAt = 0;
  private over = false;

  constructor(
    private readonly engine: Engine,
    readonly at: number,
  ) {}

  /** Whether another process may still be working through the ticks from before. Many that are due at once take a while. */
  async isHandingOver(now: number): Promise<boolean> {
    if (this.over) return false;
    const { db, tables } = this.engine;
    const [{ backlog } = { backlog: 0 }] = await db.query<{ backlog: number }>(
      sql`SELECT count(*) AS backlog FROM ${schedulesTable(tables)} WHERE due_at < ${this.at}::bigint`,
      { share: 'background', repeatable: true },
    );
    if (backlog < this.backlog) this.shrankAt = now;
    this.backlog = backlog;
    this.over = backlog === 0 || now - this.shrankAt >= HANDOVER;
    return !this.over;
  }
}
