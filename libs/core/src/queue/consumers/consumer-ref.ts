import type { StreamRef } from '../../database/schema/stream-registry.js';
import type { Tables } from '../../database/schema/tables.js';
import { advisoryLock, now, raw, type Sql, sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';

/** The tables that hold rows of all consumers, each with a `consumer_number`. */
export const SHARED_TABLES = [
  'consumer_controls',
  'declarations',
  'declared_limits',
  'filters',
  'set_aside',
  'reserved_places',
  'pending_changes',
  'starts',
  'debounced',
  'task_progress',
  'task_results',
  'awaited_consumers',
] as const;

export type SharedTable = (typeof SHARED_TABLES)[number];

/** What never changes about a consumer, and the SQL that reaches the rest. */
export class ConsumerRef {
  readonly name: string;
  readonly number: number;
  /** Its number, as SQL. */
  readonly id: Sql;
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
    /** Where its dead letters go. */
    readonly letterStream: StreamRef,
  ) {
    this.name = identity.name;
    this.number = identity.number;
    this.id = raw(this.number);
    this.table = tables.named(identity.table_name);
    this.log = new CommitLog(tables, stream);
    this.lock = advisoryLock('consumer', tables.schema, this.name);
    this.row = sql`SELECT * FROM (${registryRow(tables, this.name)}) latest WHERE number = ${raw(this.number)}`;
  }

  shared(table: SharedTable): Sql {
    return this.tables.named(`kanthorq_${table}`);
  }

  /** Its rows in a shared table, for after FROM. More conditions may follow with AND. */
  own(table: SharedTable): Sql {
    return sql`${this.shared(table)} WHERE consumer_number = ${this.id}`;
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
