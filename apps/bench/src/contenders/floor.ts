// No queue at all: COPY and INSERT into a plain table, and SELECT from it. It is also the plain outbox table.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { BenchEvent, Body } from '../events.js';
import {
  type Contender,
  countRows,
  crash,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';

const CREATE: string = `
  CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    subject text NOT NULL,
    body text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
  )`;
const INSERT: string = 'INSERT INTO outbox (subject, body) VALUES ($1, $2)';
const SELECT: string = 'SELECT id, subject, body FROM outbox WHERE id > $1 ORDER BY id LIMIT $2';

/** JSON holds no raw tab or line break, so only the backslash is special to COPY. */
function toCopyLine({ subject, body }: BenchEvent): string {
  return `${subject}\t${JSON.stringify(body).replaceAll('\\', '\\\\')}\n`;
}

export function create({ postgresUrl, tuning }: Setup): Contender {
  const { pageSize, poolSize } = tuning.floor;

  async function connect(): Promise<pg.Pool> {
    const pool = new pg.Pool({ connectionString: postgresUrl, max: poolSize }).on('error', crash);
    await pool.query('SELECT');
    return pool;
  }

  async function install(): Promise<void> {
    const pool = await connect();
    await pool.query(CREATE);
    await pool.end();
  }

  async function openProducer(): Promise<Producer> {
    const pool = await connect();
    return {
      send({ subject, body }, tx): Promise<unknown> {
        const values = [subject, JSON.stringify(body)];
        return tx ? tx.query(INSERT, values) : pool.query({ name: 'insert', text: INSERT, values });
      },
      async sendBatch(events): Promise<void> {
        const client = await pool.connect();
        const copy = client.query(copyFrom('COPY outbox (subject, body) FROM STDIN'));
        await pipeline(Readable.from([events.map(toCopyLine).join('')]), copy);
        client.release();
      },
      close: () => pool.end(),
    };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    const pool = await connect();
    async function readAll(): Promise<void> {
      let after: string | undefined = '0';
      while (after !== undefined) {
        const page: pg.QueryResult<{ id: string; body: string }> = await pool.query(SELECT, [
          after,
          pageSize,
        ]);
        for (const row of page.rows) await handler(JSON.parse(row.body) as Body, 0);
        after = page.rows.at(-1)?.id;
      }
    }
    let reading: Promise<void> | undefined;
    return {
      async start(): Promise<void> {
        reading = readAll().catch(crash);
      },
      async close(): Promise<void> {
        await reading;
        await pool.end();
      },
    };
  }

  return {
    install,
    openProducer,
    openWorker,
    countStored: (db) => countRows(db, 'outbox'),
    // Reading a table leaves nothing to acknowledge.
    countUnacked: async () => 0,
  };
}
