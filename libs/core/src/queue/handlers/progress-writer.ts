import { KanthorQError } from '../../support/errors.js';
import { messageOf } from '../../support/text.js';

const MAX_BYTES = 16 * 1024;
/** A task's progress is written at most this often. */
const INTERVAL = 200;

export function encodeProgress(value: unknown): string {
  let json: string | undefined;
  let problem = `a ${typeof value} has no JSON form`;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    problem = messageOf(error);
  }
  if (json !== undefined && Buffer.byteLength(json) <= MAX_BYTES) return json;
  if (json !== undefined) problem = `this is ${Buffer.byteLength(json)} bytes`;
  throw new KanthorQError(
    'INVALID_OPTION',
    `The value of progress must be JSON of at most ${MAX_BYTES} bytes, but ${problem}. Give a number or a small object.`,
  );
}

/** Writes a value at once, and of those that follow quickly only the latest. */
export class ProgressWriter {
  private unwritten: string | undefined;
  private writing: Promise<void> = Promise.resolve();
  private timer: NodeJS.Timeout | undefined;

  /** `write` never rejects. */
  constructor(private readonly write: (json: string) => Promise<void>) {}

  set(json: string): Promise<void> | undefined {
    this.unwritten = json;
    return this.timer ? undefined : this.writeAndRest();
  }

  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return (this.writing = this.writing.then(() => {
      const json = this.unwritten;
      this.unwritten = undefined;
      return json === undefined ? undefined : this.write(json);
    }));
  }

  private writeAndRest(): Promise<void> {
    const written = this.flush();
    this.timer = setTimeout(() => {
      this.timer = undefined;
      if (this.unwritten !== undefined) void this.writeAndRest();
    }, INTERVAL).unref();
    return written;
  }
}
