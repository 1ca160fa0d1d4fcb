import { KanthorQError } from '../errors.js';
import { messageOf } from '../support/text.js';

export const SqlState = {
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

/** Whether the connection is of no more use. A read-only server is a primary that has been demoted. */
export function breaksConnection(error: unknown): boolean {
  const state = sqlState(error);
  return state === undefined || /^(08|57P|25006|25P0[34])/.test(state);
}

export function connectionFailed(address: string, cause: unknown): KanthorQError {
  return new KanthorQError(
    'CONNECTION_FAILED',
    `Cannot connect to PostgreSQL at ${address}: ${messageOf(cause)}. Check the connection settings, and that the server is up.`,
    { cause },
  );
}

export function statementFailed(cause: unknown): KanthorQError {
  const reason = messageOf(cause);
  if (sqlState(cause) === SqlState.readOnly) {
    return new KanthorQError(
      'CONNECTION_LOST',
      `This PostgreSQL is read-only: ${reason}. Connect to the primary, or try again after the failover.`,
      { cause },
    );
  }
  if (breaksConnection(cause)) {
    return new KanthorQError(
      'CONNECTION_LOST',
      `The connection to PostgreSQL was lost: ${reason}. Try again.`,
      { cause },
    );
  }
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
