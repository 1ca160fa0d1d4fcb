import { KanthorQError } from '../../support/errors.js';
import { messageOf } from '../../support/text.js';

export const SqlState = {
  featureNotSupported: '0A000',
  uniqueViolation: '23505',
  readOnly: '25006',
  deadlock: '40P01',
  insufficientPrivilege: '42501',
  undefinedTable: '42P01',
  lockTimeout: '55P03',
} as const;

/** PostgreSQL's code for an error, or for the error that it wraps. */
export function sqlState(error: unknown): string | undefined {
  const source = error instanceof KanthorQError ? error.cause : error;
  const { code, severity } = Object(source) as { code?: string; severity?: string };
  return severity === undefined ? undefined : code;
}

export function hasCode(error: unknown, ...codes: string[]): error is KanthorQError {
  return error instanceof KanthorQError && codes.includes(error.code);
}

/** Whether a transaction was rolled back because another one was in its way. */
export function metLock(error: unknown): boolean {
  const state = sqlState(error);
  return (
    (state === SqlState.lockTimeout || state === SqlState.deadlock) && !hasCode(error, 'CONNECTION_LOST')
  );
}

/** Whether the server is up, and only turned a new connection away: it is full, or the password has changed. */
export function refusesNewcomers(error: unknown): boolean {
  return sqlState(error)?.startsWith('57P') === false;
}

/** Whether the connection is of no more use. A read-only server is a primary that has been demoted. */
export function breaksConnection(error: unknown): boolean {
  const state = sqlState(error);
  if (state === undefined || /^(08|57P|25006|25P0[34])/.test(state)) return true;
  const { severity } = (error instanceof KanthorQError ? error.cause : error) as { severity: string };
  return severity === 'FATAL' || severity === 'PANIC';
}

export function connectionFailed(address: string, cause: unknown): KanthorQError {
  return new KanthorQError(
    'CONNECTION_FAILED',
    `Cannot connect to PostgreSQL at ${address}: ${messageOf(cause)}. Check the connection settings, and that the server is up.`,
    { cause },
  );
}

export function connectionLost(cause: unknown): KanthorQError {
  const reason = messageOf(cause);
  const message =
    sqlState(cause) === SqlState.readOnly
      ? `This PostgreSQL is read-only: ${reason}. Connect to the primary, or try again after the failover.`
      : `The connection to PostgreSQL was lost: ${reason}. Try again.`;
  return new KanthorQError('CONNECTION_LOST', message, { cause });
}

export function statementFailed(cause: unknown): KanthorQError {
  if (breaksConnection(cause)) return connectionLost(cause);
  const reason = messageOf(cause);
  if (sqlState(cause) === SqlState.insufficientPrivilege) {
    return new KanthorQError(
      'PERMISSION_DENIED',
      `PostgreSQL refused this role: ${reason}. Run "kanthorq migrate up" as the owner, and give this role the grants in docs/operations.md.`,
      { cause },
    );
  }
  return new KanthorQError('DATABASE_ERROR', `PostgreSQL reported: ${reason}`, { cause });
}

export function closedError(): KanthorQError {
  return new KanthorQError(
    'CLOSED',
    'This KanthorQ is closed. Finish the work before close(), or connect again.',
  );
}
