/** A line per measurement on stderr. On a terminal, the current one is kept up to date in place. */
export class Progress {
  private readonly startedAt: number = Date.now();
  private index: number = 0;
  private name: string = '';

  constructor(private readonly total: number) {}

  begin(name: string): void {
    this.index++;
    this.name = name;
    this.update('starting');
  }

  update(text: string): void {
    const { isTTY, columns } = process.stderr;
    if (isTTY) process.stderr.write(`\r\x1b[K${this.line(text).slice(0, columns - 1)}`);
  }

  end(text: string): void {
    process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${this.line(text)}\n`);
  }

  private line(text: string): string {
    const seconds = Math.round((Date.now() - this.startedAt) / 1000);
    const clock = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
    return `[${this.index}/${this.total} ${clock}] ${this.name}: ${text}`;
  }
}
