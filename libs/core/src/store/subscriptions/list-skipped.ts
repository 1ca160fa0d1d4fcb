import { sql } from '../../database/sql.js';
import { checkOptions, wholeNumber } from '../../support/rules.js';
import { skippedColumns, type SkippedMessage } from '../partitions/failures.js';
import type { Positions } from './positions.js';

export interface ListSkippedOptions {
  /** Default 100, and at most 1,000. */
  limit?: number;
  /** From the page before. */
  cursor?: string;
}

export interface SkippedPage {
  messages: SkippedMessage[];
  /** Set if there are more. */
  cursor: string | undefined;
}

export async function listSkipped(positions: Positions, options: ListSkippedOptions): Promise<SkippedPage> {
  checkOptions('skipped', options, {
    limit: wholeNumber(1, 1000),
    cursor: {
      expected: 'the cursor of an earlier page',
      test: (value) => typeof value === 'string' && /^\d{1,16}$/.test(value),
    },
  });
  const { limit = 100, cursor = Number.MAX_SAFE_INTEGER } = options;
  const [found, { rows }] = await positions.engine.db.transaction<
    [{ exists: boolean }, SkippedMessage & { seq: number }]
  >(
    [
      sql`SELECT ${positions.exists}`,
      sql`
        SELECT seq, ${skippedColumns} FROM ${positions.skipped}
        WHERE subscription_number = ${positions.id} AND seq < ${cursor}::bigint ORDER BY seq DESC LIMIT ${limit + 1}::integer`,
    ],
    { repeatable: true },
  );
  if (!found.rows[0]?.exists) throw positions.notFound();
  return {
    messages: rows.slice(0, limit).map(({ seq: _seq, ...message }) => message),
    cursor: rows.length > limit ? String(rows[limit - 1]?.seq) : undefined,
  };
}
