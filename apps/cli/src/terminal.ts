import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { printable } from './shared.js';

/** The parts of the process that a command may touch. */
export interface Surroundings {
  stdin: Readable & { isTTY?: boolean };
  stdout: Writable & { isTTY?: boolean; columns?: number };
  stderr: Writable & { isTTY?: boolean };
  env: Record<string, string | undefined>;
  /** Aborts at Ctrl+C. */
  signal: AbortSignal;
}

const CLEAR_LINE = '\r\u001b[K';

/** Data goes to standard output, and all else to standard error. No line leaves here with a control character. */
export class Terminal {
  /** Why standard output takes no more. After `| head`, it is EPIPE. */
  outputError: NodeJS.ErrnoException | undefined;
  private progressShownAt = performance.now();
  private progressing = false;

  constructor(private readonly io: Surroundings) {
    // Each write's callback hears of a failure.
    io.stdout.on('error', () => {});
    io.stderr.on('error', () => {});
  }

  get width(): number {
    return (this.io.stdout.isTTY && this.io.stdout.columns) || Infinity;
  }

  get canAsk(): boolean {
    return this.io.stdin.isTTY === true;
  }

  /** Resolves when the lines have been written, to false if nobody reads them any more. */
  print(lines: string | string[]): Promise<boolean> {
    this.endProgress();
    const text = [lines].flat().map((line) => `${printable(line)}\n`);
    return new Promise((resolve) => {
      this.io.stdout.write(text.join(''), (error) => {
        this.outputError ??= error ?? undefined;
        resolve(!error);
      });
    });
  }

  note(line: string): void {
    this.endProgress();
    this.io.stderr.write(`${printable(line)}\n`);
  }

  /** One line that is rewritten on a terminal, and a line every few seconds in a log. */
  progress(line: string): void {
    const { stderr } = this.io;
    if (performance.now() - this.progressShownAt < (stderr.isTTY ? 0 : 2000)) return;
    this.progressShownAt = performance.now();
    this.progressing = stderr.isTTY === true;
    stderr.write(stderr.isTTY ? CLEAR_LINE + printable(line) : `${printable(line)}\n`);
  }

  /** The answer, which is empty if the input ends or is interrupted first. */
  async ask(question: string): Promise<string> {
    this.io.stderr.write(printable(question));
    const lines = createInterface({ input: this.io.stdin, signal: this.io.signal });
    try {
      for await (const line of lines) return line;
      return '';
    } finally {
      lines.close();
    }
  }

  private endProgress(): void {
    if (this.progressing) this.io.stderr.write(CLEAR_LINE);
    this.progressing = false;
  }
}
