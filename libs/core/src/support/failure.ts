import { describeThrown, toStorable } from './text.js';

/** What is kept of a thrown value. */
export interface Failure {
  message: string;
  /** Empty if what was thrown had none. */
  stack: string;
}

export function toFailure(thrown: unknown): Failure {
  const { message, stack = '' } = describeThrown(thrown);
  return { message: toStorable(message, 4000), stack: toStorable(stack, 8000) + causesOf(thrown) };
}

const MAX_CAUSES = 5;

/** A stack leaves out `cause`, which for an error such as "fetch failed" is the whole reason. */
function causesOf(thrown: unknown): string {
  let lines = '';
  try {
    for (
      let depth = 0;
      depth < MAX_CAUSES && thrown instanceof Error && thrown.cause !== undefined;
      depth++
    ) {
      thrown = thrown.cause;
      // A plain object may be a request with its credentials.
      if (!(thrown instanceof Error) && typeof thrown !== 'string') break;
      lines += `\nCaused by: ${toStorable(describeThrown(thrown).message, 500)}`;
    }
  } catch {
    // A getter threw.
  }
  return lines;
}
