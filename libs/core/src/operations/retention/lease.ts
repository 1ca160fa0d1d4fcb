import { randomUUID } from 'node:crypto';
import { closedError } from '../../database/connections/failures.js';
import type { Result } from '../../database/connections/pipeline.js';
import { now, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { ClaimLostError } from '../../support/errors.js';
import { runOnce, type RunOnceOptions } from '../ask-each.js';

/** Runs a long job as short transactions. */
export interface Batches {
  run<Rows extends unknown[] = Record<string, unknown>[]>(
    statements: Sql[],
    options?: RunOnceOptions,
  ): Promise<{ [Index in keyof Rows]: Result<Rows[Index]> }>;
}

/** The right to do a job that one process at a time should. It lapses if its holder dies or freezes. */
export class Lease implements Batches {
  private readonly holder = randomUUID();
  private readonly term: number;
  private renewedAt = 0;

  constructor(
    private readonly engine: Engine,
    private readonly name: string,
  ) {
    this.term = Math.ceil(2 * engine.settings.queryTimeout);
  }

  /** A released lease rests for the time that its holder gave, unless `early`. */
  async take(early: boolean): Promise<boolean> {
    this.renewedAt = performance.now();
    const taken = await this.engine.db.query(
      sql`
        INSERT INTO ${this.engine.tables.leases} AS lease VALUES (${this.name}, ${this.holder}::uuid, ${now} + ${this.term}::bigint)
        ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at
        WHERE lease.expires_at <= ${now} OR lease.holder = excluded.holder OR (lease.holder IS NULL AND ${early}::boolean)
        RETURNING 1`,
      { share: 'background' },
    );
    return taken.length > 0;
  }

  async release(rest: number): Promise<void> {
    await this.engine.db.query(
      sql`
        UPDATE ${this.engine.tables.leases} SET holder = NULL, expires_at = ${now} + ${Math.floor(rest)}::bigint
        WHERE name = ${this.name} AND holder = ${this.holder}::uuid`,
      { share: 'background' },
    );
  }

  async run<Rows extends unknown[]>(
    statements: Sql[],
    options?: RunOnceOptions,
  ): Promise<{ [Index in keyof Rows]: Result<Rows[Index]> }> {
    if (this.engine.closing) throw closedError();
    if (performance.now() - this.renewedAt > this.term / 4 && !(await this.take(false))) {
      throw new ClaimLostError(`Another process has taken over the ${this.name}.`);
    }
    const results = await runOnce(this.engine.db, statements, { ...options, share: 'background' });
    return results as { [Index in keyof Rows]: Result<Rows[Index]> };
  }
}
