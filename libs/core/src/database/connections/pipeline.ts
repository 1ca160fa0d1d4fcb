import pg, { type Connection, type Submittable } from 'pg';
import type { Sql } from '../sql.js';
import type { PreparedStatements } from './prepared-statements.js';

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

interface Route {
  /** Undefined to prepare nothing. */
  prepared: PreparedStatements | undefined;
  proxied: boolean;
  /** Runs when it is this pipeline's turn on the connection; an error keeps it from being sent. */
  guard?: () => Error | undefined;
}

/** The methods of pg's Connection that its typings lack or misdescribe. */
interface Wire {
  stream: Connection['stream'];
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: unknown[] }): void;
  describe(message: { type: 'P' }): void;
  close(message: { type: 'S'; name: string }): void;
  execute(): void;
  query(text: string): void;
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

/**
 * Sends statements in one write and reads their results. The server thus never waits for this process
 * between them, and a process that freezes cannot keep a lock that they took. Only COPYs go in parts.
 */
export class Pipeline implements Submittable {
  /** Set by pg. It clears a `query_timeout`, and ends the span of a tracing library. */
  callback: ((error?: Error, result?: object) => void) | undefined;

  private readonly results: Result[] = [];
  private readonly parsed = new Map<string, string>();
  private columns: { name: string; parse: Parser | undefined }[] = [];
  /** A row with every column, so that all rows of a result start out in their final shape. */
  private blank: Record<string, unknown> = {};
  private rows: Record<string, unknown>[] = [];

  private unsentCopies: Buffer[] = [];

  constructor(
    private readonly statements: readonly Sql[],
    private readonly route: Route,
    private readonly done: (outcome: PipelineOutcome) => void,
  ) {}

  submit(connection: Connection): Error | undefined {
    const refusal = this.route.guard?.();
    if (refusal) return refusal;
    const wire = connection as unknown as Wire;
    if (this.route.proxied && this.statements.some(({ copyData }) => copyData)) this.sendAsScript(wire);
    else this.sendAtOnce(wire);
    return undefined;
  }

  private sendAtOnce(wire: Wire): void {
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
  }

  /** Poolers can be trusted with a COPY only as psql sends it: in a simple query, with its data when asked for. */
  private sendAsScript(wire: Wire): void {
    wire.query(this.statements.map(withLiterals).join(';'));
    this.unsentCopies = this.statements.flatMap(({ copyData }) => copyData?.() ?? []);
  }

  private prepare(wire: Wire, text: string): string {
    const { prepared } = this.route;
    let name = this.parsed.get(text) ?? prepared?.nameOf(text);
    if (name === undefined) {
      name = prepared?.admit(text, (old) => this.evict(wire, old)) ?? '';
      // A pipeline that failed may have got as far as preparing it.
      if (name) wire.close({ type: 'S', name });
      wire.parse({ name, text });
    }
    if (name) this.parsed.set(text, name);
    return name;
  }

  private evict(wire: Wire, [text, name]: [string, string]): void {
    this.parsed.delete(text);
    wire.close({ type: 'S', name });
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

  handleCopyInResponse(wire: Wire): void {
    const data = this.unsentCopies.shift();
    if (!data) return;
    wire.stream.cork();
    wire.sendCopyFromChunk(data);
    wire.endCopyFrom();
    wire.stream.uncork();
  }

  handleError(error: Error): void {
    this.callback?.(error);
    this.done({ results: this.results, error });
  }

  handleReadyForQuery(): void {
    for (const [text, name] of this.parsed) this.route.prepared?.used(text, name);
    this.callback?.(undefined, { rows: [], rowCount: this.results.at(-1)?.count });
    this.done({ results: this.results });
  }
}

/** For what surrounds a COPY: settings and a notification, whose values are all the engine's own text. */
function withLiterals(statement: Sql): string {
  const { text, values } = statement.compile();
  return text.replace(/\$(\d+)/g, (_, place: string) => pg.escapeLiteral(String(values[Number(place) - 1])));
}
