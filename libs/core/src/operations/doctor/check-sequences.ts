import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import type { Catalog } from './catalog.js';
import type { Diagnosis } from './finding.js';

/** Each takes a few locks, of which PostgreSQL has only so many. */
const PER_STATEMENT = 50;

export async function checkSequences({ db, tables }: Engine, catalog: Catalog): Promise<Diagnosis[]> {
  const found: Diagnosis[] = [];
  for (let start = 0; start < catalog.sequences.length; start += PER_STATEMENT) {
    const rows = await db.read<{ name: string; highest: number }>(sql`
      SELECT name, highest FROM unnest(${catalog.sequences.slice(start, start + PER_STATEMENT)}::text[]) name,
        ${tables.named('kanthorq_sequence_behind')}(to_regclass(format('%I.%I', ${tables.schema}::text, name))) highest
      WHERE highest IS NOT NULL`);
    for (const { name, highest } of rows) {
      const stream = catalog.streams.find(({ number }) => name === `kanthorq_s${number}_numbers`);
      const advance = sql`SELECT ${tables.named('kanthorq_advance_sequence')}(${tables.qualify(name)}::regclass)`;
      // Its rows were put there from outside, and logical replication fires no statement trigger.
      const recheck = stream
        ? [sql`INSERT INTO ${tables.copies} (stream_number, lo, hi) VALUES (${stream.number}, 1, ${highest})`]
        : [];
      found.push({
        code: 'sequence-behind',
        stream: stream?.name,
        message: `The sequence ${quote(name)} is behind its table, where numbers up to ${highest} are in use, so new rows would collide.`,
        fix: 'Move it forward.',
        automatic: true,
        repair: () => db.transaction([...recheck, advance], { planning: 'fresh', repeatable: true }),
      });
    }
  }
  return found;
}
