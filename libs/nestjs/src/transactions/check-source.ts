import { KanthorQError } from '../../../core/src/index.js';
import {
  DEFAULT_STREAM,
  type Engine,
  hasCode,
  messageOf,
  resolveTransaction,
  type Sql,
  sql,
} from '../../../core/src/internal.js';
import type { TransactionSource } from './transaction-source.js';

export type Fault = { elsewhere: true } | { unusable: string };

/**
 * Opens one transaction, and says why it cannot hold an ack, if that is certain. A source that fails in
 * another way may only be starting, or be cut off for the moment.
 */
export async function findFault(
  source: TransactionSource,
  { streams, tables, settings }: Engine,
): Promise<Fault | undefined> {
  const { id } = await streams.require(DEFAULT_STREAM);
  const table = tables.streams;
  let fault: Fault | undefined = { unusable: 'It did not wait for work(tx).' };
  try {
    await source.run(async (handle) => {
      const tx = await resolveTransaction({ tx: handle ?? {} }, settings.transaction);
      const finds = async (query: Sql): Promise<boolean> => (await tx?.run([query]))?.[0]?.count === 1;
      const here =
        (await finds(sql`SELECT WHERE to_regclass(${table.compile().text}) IS NOT NULL`)) &&
        (await finds(sql`SELECT FROM ${table} WHERE id = ${id}`));
      fault = here ? undefined : { elsewhere: true };
    });
    return fault;
  } catch (error) {
    const certain = hasCode(error, 'INVALID_TRANSACTION', 'NO_TRANSACTION') && error.cause === undefined;
    return certain ? { unusable: messageOf(error) } : undefined;
  }
}

export function faultError(need: string, custom: boolean, fault: Fault): KanthorQError {
  const what = custom ? '"runInTransaction"' : 'the DataSource';
  const fix = custom
    ? 'Make it open its transactions on that database.'
    : 'Set "dataSource" in KanthorQModule.forRoot to one on that database.';
  return new KanthorQError(
    'INVALID_OPTION',
    'elsewhere' in fault
      ? `${need}, but ${what} is on another database than "connection", so its transactions cannot hold an ack. ${fix}`
      : `${need}, but ${what} does not give it an open transaction. ${fault.unusable}`,
  );
}
