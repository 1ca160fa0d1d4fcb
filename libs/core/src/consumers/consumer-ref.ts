import { advisoryLock, now, raw, type Sql, sql } from '../database/sql.js';
import type { Tables } from '../schema/tables.js';
import { CommitLog } from '../streams/commit-log.js';
import type { StreamRef } from '../streams/stream-registry.js';

/** What never changes about a consumer, and the SQL that reaches the rest. */
export class ConsumerRef {
  readonly name: string;
  readonly number: number;
  /** Its tasks. */
  readonly table: Sql;
  readonly log: CommitLog;
  /** Held by whatever claims its tasks, changes them for an operator, or writes its registry row. */
  readonly lock: Sql;
  /** Its registry row. There is none once it has been deleted, even if another has taken its name. */
  readonly row: Sql;

  constructor(
    readonly tables: Tables,
    readonly stream: StreamRef,
    identity: { name: string; number: number; table_name: string },
  ) {
    this.name = identity.name;
    this.number = identity.number;
    this.table = tables.named(identity.table_name);
    this.log = new CommitLog(tables, stream);
    this.lock = advisoryLock('consumer', tables.schema, this.name);
    this.row = sql`SELECT * FROM (${registryRow(tables, this.name)}) latest WHERE number = ${raw(this.number)}`;
  }

  /** Writes its registry row. The caller holds `lock`, and has `row` in scope as `consumer`. */
  update(set: Sql, condition: Sql = sql`true`): Sql {
    return sql`
      UPDATE ${this.tables.consumers} SET ${set}, revision = revision + 1, updated_at = ${now}
      WHERE name = ${this.name} AND revision = (SELECT revision FROM consumer) AND ${condition}`;
  }

  /** The SET clause that moves its cursor. */
  moveTo(position: Sql): Sql {
    return sql`position = ${position}, cursor = coalesce(${this.log.eventIdAt(position)}, '')`;
  }
}

/** Takes the highest revision, which the index finds without visiting the dead ones. */
export function registryRow(tables: Tables, name: string): Sql {
  return sql`SELECT * FROM ${tables.consumers} WHERE name = ${name} ORDER BY revision DESC LIMIT 1`;
}
