import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { collect, setUp } from '../../../../../test/support/harness.js';
import { type Sql, sql } from '../../database/sql.js';
import { engineOf } from '../../kanthorq.js';
import { listConsumers } from '../consumers/consumer-registry.js';
import { closeClaims } from '../tasks/open-claims.js';
import { heldTasks } from '../tasks/settle-tasks.js';

test('the path of a new event reads no dead rows, even by plans that were made for empty tables', async () => {
  const { box, q } = await setUp({ cleanUpInterval: false });
  const engine = engineOf(q);
  await collect(await box.connect({ cleanUpInterval: false }), { autoStart: false });
  const { ref } = (await listConsumers(engine))[0]!;
  const [arrivals, claims] = ['arrivals', 'claims'].map((name) => `${box.schema}.kanthorq_${name}`);
  const addDeadRows = (count: number) =>
    box.query(`
      INSERT INTO ${arrivals} SELECT ${ref.stream.number}, '3', -n, -n FROM generate_series(1, ${count}) n;
      INSERT INTO ${claims}
      SELECT ${ref.number}, gen_random_uuid(), gen_random_uuid(), 0, '{}', '{}' FROM generate_series(1, ${count});
      DELETE FROM ${arrivals}; DELETE FROM ${claims}`);
  /** How many entries of the table's index the statement goes through. */
  async function entriesRead(table: string | undefined, statement: Sql) {
    const count = sql`SELECT pg_stat_get_xact_tuples_returned(${`${table}_pkey`}::regclass) AS n`;
    const [before, , after] = await engine.db.transaction<{ n: number }[]>([count, statement, count]);
    return after!.rows[0]!.n - before!.rows[0]!.n;
  }
  async function readAll() {
    const token = randomUUID();
    const sequence = sql`SELECT ${ref.log.sequence}`;
    // A transaction that is open at one sequencing is looked up by the next.
    const late = await box.begin();
    await late.query(`INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('a', '1')`);
    await box.query('SELECT pg_current_xact_id()');
    await engine.db.query(sequence);
    await late.query('COMMIT');
    return {
      sequencing: await entriesRead(arrivals, sequence),
      closing: await entriesRead(claims, closeClaims(ref, [{ token, size: 1 }])),
      verifying: await entriesRead(claims, heldTasks(ref, [token])),
    };
  }

  await (await box.begin('REPEATABLE READ')).query('SELECT 1');
  await addDeadRows(300);
  await box.query(`ANALYZE ${arrivals}, ${claims}`);
  await readAll();
  await addDeadRows(3000);
  const { sequencing, ...others } = await readAll();
  expect({ few: sequencing < 20, ...others }).toEqual({ few: true, closing: 0, verifying: 0 });
});
