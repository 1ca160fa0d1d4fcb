import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';
import type { Effect, Ledger } from './checker.js';

export const LEDGER_TABLES = `
  CREATE SCHEMA ledger;
  CREATE TABLE ledger.batches (batch integer PRIMARY KEY);
  CREATE TABLE ledger.effects (made bigserial, consumer text, n integer, partition integer, position integer)`;

/** On a connection of its own, because no connection outlives the faults. */
export async function query<Row>(url: string, text: string): Promise<Row[]> {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text)).rows as Row[];
  } finally {
    await client.end();
  }
}

export async function count(url: string, table: string): Promise<number> {
  const [row] = await query<{ count: string }>(url, `SELECT count(*) FROM ${table}`);
  return Number(row?.count);
}

export async function readLedger(url: string, directory: string): Promise<Ledger> {
  const journal = (consumer: string): number[] =>
    fs
      .readdirSync(directory)
      .filter((name) => name.startsWith(`${consumer}.`))
      .flatMap((name) =>
        fs.readFileSync(path.join(directory, name), 'utf8').split('\n').slice(0, -1).map(Number),
      );
  const stored = (stream: string): Promise<Effect[]> =>
    query(
      url,
      `SELECT subject || ', ${stream}' AS consumer, convert_from(body, 'UTF8')::integer AS n, null AS partition, null AS position
      FROM kanthorq.kanthorq_stream_${stream} ORDER BY seq`,
    );
  const rows = await query<Effect>(url, 'SELECT * FROM ledger.effects ORDER BY made');
  return {
    deliveries: { all: journal('all'), late: journal('late') },
    effects: [...rows, ...(await stored('sent')), ...(await stored('written'))],
    stored: await count(url, 'kanthorq.kanthorq_stream_default'),
  };
}
