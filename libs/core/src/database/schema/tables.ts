import type { Rule } from '../../support/rules.js';
import { quoteIdentifier, raw, type Sql } from '../sql.js';

export const DEFAULT_SCHEMA = 'kanthorq';

/** The name goes into the bodies of SQL functions, so it is kept plain. */
export const aSchemaName: Rule = {
  expected: '1 to 63 letters, digits, "_" or "-", not starting with "pg_"',
  test: (value) => typeof value === 'string' && /^(?!pg_)[\w-]{1,63}$/.test(value),
};

/** The qualified names of the engine's tables and functions, so that no search_path matters. */
export class Tables {
  readonly migrations: Sql;
  readonly streams: Sql;
  readonly consumers: Sql;
  readonly arrivals: Sql;
  readonly copies: Sql;
  readonly commitLog: Sql;
  readonly workers: Sql;
  readonly declarations: Sql;
  readonly claims: Sql;
  readonly freedKeys: Sql;
  readonly leases: Sql;

  constructor(readonly schema: string) {
    this.migrations = this.named('kanthorq_migrations');
    this.streams = this.named('kanthorq_stream_registry');
    this.consumers = this.named('kanthorq_consumer_registry');
    this.arrivals = this.named('kanthorq_arrivals');
    this.copies = this.named('kanthorq_copies');
    this.commitLog = this.named('kanthorq_commit_log');
    this.workers = this.named('kanthorq_workers');
    this.declarations = this.named('kanthorq_declarations');
    this.claims = this.named('kanthorq_claims');
    this.freedKeys = this.named('kanthorq_freed_keys');
    this.leases = this.named('kanthorq_leases');
  }

  named(name: string): Sql {
    return raw(this.qualify(name));
  }

  qualify(name: string): string {
    return `${quoteIdentifier(this.schema)}.${quoteIdentifier(name)}`;
  }
}
