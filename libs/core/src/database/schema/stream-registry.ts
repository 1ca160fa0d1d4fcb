import { newId } from '../../events/ids.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { Database } from '../connections/database.js';
import { type Sql, sql } from '../sql.js';
import type { Tables } from './tables.js';

export const DEFAULT_STREAM = 'default';
/** Each `@Schedule` has a stream of its own, whose name begins with this. */
export const TICK_STREAM_PREFIX = 'schedule:';

/** What never changes about a stream. */
export interface StreamRef {
  id: string;
  name: string;
  number: number;
  tableName: string;
  table: Sql;
}

export class StreamRegistry {
  private readonly known = new Map<string, StreamRef>();
  private readonly creating = new Map<string, Promise<StreamRef>>();

  constructor(
    private readonly db: Database,
    private readonly tables: Tables,
  ) {}

  /** Creates the stream on first use, on the engine's own connection, so that no rollback can undo it. */
  ensure(name: string): StreamRef | Promise<StreamRef> {
    const stream = this.known.get(name) ?? this.creating.get(name);
    if (stream) return stream;
    const created = this.create(name).finally(() => this.creating.delete(name));
    this.creating.set(name, created);
    return created;
  }

  async find(name: string): Promise<StreamRef | undefined> {
    return this.known.get(name) ?? (await this.load(sql`name = ${name}`))[0];
  }

  async require(name: string): Promise<StreamRef> {
    const stream = await this.find(name);
    if (stream) return stream;
    throw new KanthorQError(
      'STREAM_NOT_FOUND',
      `There is no stream ${quote(name)}. "kanthorq stats" lists the streams.`,
    );
  }

  list(): Promise<StreamRef[]> {
    return this.load(sql`true`);
  }

  private async create(name: string): Promise<StreamRef> {
    const existing = await this.find(name);
    if (existing) return existing;
    const create = sql`SELECT ${this.tables.named('kanthorq_create_stream')}(${newId('stream')}, ${name})`;
    await this.db.query(create, { planning: 'fresh', repeatable: true, share: 'background' });
    return this.require(name);
  }

  private async load(condition: Sql): Promise<StreamRef[]> {
    const rows = await this.db.read<Omit<StreamRef, 'table'>>(
      sql`SELECT id, name, number, table_name AS "tableName" FROM ${this.tables.streams} WHERE ${condition} ORDER BY name`,
      { share: 'background' },
    );
    const streams = rows.map((row) => ({ ...row, table: this.tables.named(row.tableName) }));
    for (const stream of streams) this.known.set(stream.name, stream);
    return streams;
  }
}
