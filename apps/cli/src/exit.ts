import { KanthorQError } from 'nestjs-kanthorq/core';

export const Exit = {
  ok: 0,
  failed: 1,
  badInput: 2,
  unreachable: 3,
  notFound: 4,
  unchanged: 5,
  schemaNotReady: 6,
  interrupted: 130,
} as const;

type ExitCode = (typeof Exit)[keyof typeof Exit];

/** Ends the command with one line and an exit code. */
export class Failure extends Error {
  constructor(
    readonly exitCode: ExitCode,
    message: string,
  ) {
    super(message);
  }
}

const BY_ERROR_CODE: Record<string, ExitCode> = {
  INVALID_OPTION: Exit.badInput,
  INVALID_EVENT: Exit.badInput,
  CONSUMER_STREAM_CHANGED: Exit.badInput,
  CONNECTION_FAILED: Exit.unreachable,
  CONNECTION_LOST: Exit.unreachable,
  CONSUMER_NOT_FOUND: Exit.notFound,
  STREAM_NOT_FOUND: Exit.notFound,
  SCHEDULE_NOT_FOUND: Exit.notFound,
  SUBSCRIPTION_NOT_FOUND: Exit.notFound,
  AGGREGATED_STREAM_NOT_FOUND: Exit.notFound,
  SUBSCRIPTION_AMBIGUOUS: Exit.badInput,
  NOT_STUCK: Exit.unchanged,
  SCHEDULE_DECLARED: Exit.unchanged,
  AGGREGATED_STREAM_IN_USE: Exit.unchanged,
  SCHEMA_OUTDATED: Exit.schemaNotReady,
  SCHEMA_DAMAGED: Exit.schemaNotReady,
  SCHEMA_TOO_NEW: Exit.schemaNotReady,
};

export function exitCodeOf(error: unknown): ExitCode {
  if (error instanceof Failure) return error.exitCode;
  return (error instanceof KanthorQError ? BY_ERROR_CODE[error.code] : undefined) ?? Exit.failed;
}
