import { expect, onTestFinished } from 'vitest';
import type { sandbox } from '../support/harness.js';
import { type Orm, ORMS } from './orms.js';

export const NAMES = Object.keys(ORMS);
export const refused = { code: 'NO_TRANSACTION' };

export async function open(name: string) {
  const orm = await ORMS[name]!();
  onTestFinished(async () => {
    await orm.close();
  });
  return orm;
}

/** Runs `work` in a transaction or savepoint, and rolls that back. An error of `work` fails the test. */
export async function undo(
  begin: (work: (tx: any) => Promise<void>) => Promise<unknown>,
  work: (tx: any) => unknown,
) {
  const undone = begin(async (tx) => {
    await work(tx);
    throw new Error('undo');
  });
  await expect(undone).rejects.toThrow('undo');
}

export async function backendOf(orm: Orm, tx: unknown): Promise<number> {
  return (await orm.query(tx, 'SELECT pg_backend_pid() AS pid'))[0].pid;
}

export async function dropConnection(box: ReturnType<typeof sandbox>, orm: Orm, tx: unknown) {
  await box.query('SELECT pg_terminate_backend($1, 10000)', [await backendOf(orm, tx)]);
  // One more round trip, so that the library has had its turn to notice.
  await box.query('SELECT');
}
