import { createHash } from 'node:crypto';
import type { Connection, Submittable } from 'pg';
import type { Sql } from './sql.js';

export interface Result<Row = Record<string, unknown>> {
  rows: Row[];
  /** The rows that the statement returned or changed. */
  count: number;
}

/** The results of the statements that ran, and the error that stopped the others. */
export interface PipelineOutcome {
  results: Result[];
  error?: Error;
}

/** The methods of pg's Connection that its typings lack or misdescribe. */
interface Wire {
  stream: Connection['stream'];
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: unknown[] }): void;
  describe(message: { type: 'P' }): void;
  close(message: { type: 'S'; name: string }): void;
  execute(): void;
  sendCopyFromChunk(chunk: Buffer): void;
  endCopyFrom(): void;
  sync(): void;
}

type Parser = (text: string) => unknown;

// Our own parsers by type id, because an app may have replaced pg's global ones.
const PARSERS = new Map<number, Parser>([
  [16, (text) => text === 't'],
  ...[20, 21, 23, 700, 701, 1700].map((type): [number, Parser] => [type, Number]),
  ...[114, 3802].map((type): [number, Parser] => [type, JSON.parse]),
]);

/** A prepared statement holds its plan in the server's memory, so only the recent ones are kept. */
const MAX_PREPARED = 250;

/**
 * Sends statements in one write and reads their results. The server thus never waits for this process
 * between them, and a process that freezes cannot keep a lock that they took. Only a run of COPYs goes in parts.
 */
export class Pipeline implements Submittable {
  /** pg wraps this to clear its `query_timeout`, and tracing libraries to end their span. */
  callback: (error?: Error) => void = () => {};

  private readonly results: Result[] = [];
  private readonly parsed = new Map<string, string>();
  private columns: { name: string; parse: Parser | undefined }[] = [];
  /** A row with every column, so that all rows of a result start out in their final shape. */
  private blank: Record<string, unknown> = {};
  private rows: Record<string, unknown>[] = [];

  constructor(
    private readonly statements: readonly Sql[],
    /** The connection's prepared statements (text to name), or undefined to prepare nothing. */
    private readonly prepared: Map<string, string> | undefined,
    private readonly done: (outcome: PipelineOutcome) => void,
    /** Runs when it is this pipeline's turn on the connection; an error keeps it from being sent. */
    private readonly guard?: () => Error | undefined,
  ) {}

  submit(connection: Connection): Error | undefined {
    const refusal = this.guard?.();
    if (refusal) return refusal;
    const wire = connection as unknown as Wire;
    wire.stream.cork();
    for (const [index, statement] of this.statements.entries()) {
      const { text, values } = statement.compile();
      wire.bind({ statement: this.prepare(wire, text), values });
      wire.describe({ type: 'P' });
      wire.execute();
      if (!statement.copyData) continue;
      wire.sendCopyFromChunk(statement.copyData());
      wire.endCopyFrom();
      if (!this.statements[index + 1]?.copyData) continue;
      // The server stores these rows while the next are put together.
      wire.stream.uncork();
      wire.stream.cork();
    }
    wire.sync();
    wire.stream.uncork();
    return undefined;
  }

  private prepare(wire: Wire, text: string): string {
    const { prepared } = this;
    if (!prepared) {
      wire.parse({ name: '', text });
      return '';
    }
    let name = this.parsed.get(text) ?? prepared.get(text);
    if (name === undefined) {
      for (const [oldText, oldName] of prepared) {
        if (prepared.size < MAX_PREPARED) break;
        prepared.delete(oldText);
        this.parsed.delete(oldText);
        wire.close({ type: 'S', name: oldName });
      }
      name = `kanthorq_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
      // A pipeline that failed may have got as far as preparing it.
      wire.close({ type: 'S', name });
      wire.parse({ name, text });
    }
    this.parsed.set(text, name);
    return name;
  }

  handleRowDescription({ fields }: { fields: { name: string; dataTypeID: number }[] }): void {
    this.columns = fields.map(({ name, dataTypeID }) => ({ name, parse: PARSERS.get(dataTypeID) }));
    this.blank = Object.fromEntries(fields.map(({ name }) => [name, null]));
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    const row = { ...this.blank };
    let index = 0;
    for (const { name, parse } of this.columns) {
      const text = fields[index++] ?? null;
      if (text !== null) row[name] = parse ? parse(text) : text;
    }
    this.rows.push(row);
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.results.push({ rows: this.rows, count: Number(/\d+$/.exec(text)?.[0] ?? 0) });
    this.rows = [];
  }

  handleCopyInResponse(): void {
    // The data is on its way already.
  }

  handleError(error: Error): void {
    this.callback(error);
    this.done({ results: this.results, error });
  }

  handleReadyForQuery(): void {
    for (const [text, name] of this.parsed) {
      this.prepared?.delete(text);
      this.prepared?.set(text, name);
    }
    this.callback();
    this.done({ results: this.results });
  }
}
