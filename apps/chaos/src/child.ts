// What the publisher and worker processes share.
import { setTimeout as sleep } from 'node:timers/promises';
import { KanthorQ, KanthorQError } from 'nestjs-kanthorq/core';
import pg, { type PoolClient } from 'pg';
import { shiftClock } from './clock.js';
import { APP_NAME, type ChildSettings, type Report, TIMEOUTS } from './protocol.js';

export const settings = JSON.parse(process.argv[2] ?? '') as ChildSettings;

shiftClock(settings.clockShift);
process.on('disconnect', () => process.exit());

export function report(message: Report): void {
  process.send?.(message);
}

export const PATIENT = { attemptMax: 1000, backoff: 200, visibilityTimeout: 3_600_000 };

/** The app's own pool has the timeouts that any app needs to outlive a silent connection. */
export const APP_POOL = {
  max: 12,
  connectionTimeoutMillis: 5000,
  query_timeout: 5000,
  idleTimeoutMillis: 1000,
  idle_in_transaction_session_timeout: 15_000,
};

export const pool = new pg.Pool({ ...APP_POOL, connectionString: settings.url, application_name: APP_NAME });
pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));

export async function inTransaction(
  work: (tx: PoolClient) => Promise<void>,
  end: 'COMMIT' | 'ROLLBACK' = 'COMMIT',
): Promise<void> {
  const tx = await pool.connect();
  try {
    await tx.query('BEGIN');
    await work(tx);
    await tx.query(end);
    tx.release();
  } catch (error) {
    // Closing the connection rolls back, even if it has gone silent.
    tx.release(true);
    throw error;
  }
}

export async function untilDone<Result>(work: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (error instanceof KanthorQError && error.code.startsWith('INVALID')) throw error;
      await sleep(200);
    }
  }
}

const log = (level: 'log' | 'warn' | 'error') => (text: string) => report({ type: 'log', level, text });
export const logger = { log: log('log'), warn: log('warn'), error: log('error') };

export function connect(): Promise<KanthorQ> {
  return untilDone(() =>
    KanthorQ.connect({ connection: settings.url, logger, telemetry: false, ...TIMEOUTS }),
  );
}
