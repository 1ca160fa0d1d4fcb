import type { StreamRef } from '../../database/schema/stream-registry.js';
import { sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import type { Engine } from '../../runtime/engine.js';

/** How long publishers may have to queue behind one try. */
const PATIENCE = 100;
/** How many of the newest events to look at for what the trigger has missed. The doctor looks at all. */
const RECENT = 200_000;

/** Makes a stream's triggers fire always, in tries that leave its publishers alone. */
export class TriggerRepair {
  /** The transactions that were in the way of the last try. Undefined before the first. */
  private blockers: string[] | undefined;
  private firstRecent: number | undefined;
  private recheckedThrough = 0;

  constructor(
    private readonly engine: Engine,
    private readonly stream: StreamRef,
  ) {}

  /** Returns whether it is done. Either way, the events that the trigger has missed since the upgrade get positions. */
  async attempt(): Promise<boolean> {
    const { db, tables } = this.engine;
    const { number, table } = this.stream;
    const firstRecent = (this.firstRecent ??= await this.prepare());
    const earlier = this.blockers;
    this.blockers = await this.readBlockers();
    // To queue behind a transaction that has outlasted a pause would only stall the others.
    const patient = earlier !== undefined && !this.blockers.some((blocker) => earlier.includes(blocker));
    const [set, rechecked] = await db.transaction<[{ done: boolean }, { hi: number }]>(
      [
        sql`SELECT ${tables.named('kanthorq_set_triggers')}(${number}, ${patient ? PATIENCE : 0}) AS done`,
        // The last try takes in transactions that were open at the earlier ones.
        sql`
          INSERT INTO ${tables.copies} (stream_number, lo, hi)
          SELECT ${number}::integer, ${firstRecent}::bigint, max(seq) FROM ${table}
          HAVING max(seq) >= ${firstRecent}::bigint AND (max(seq) > ${this.recheckedThrough}::bigint OR EXISTS (
            SELECT FROM pg_locks WHERE pid = pg_backend_pid() AND mode = 'ShareRowExclusiveLock'))
          RETURNING hi`,
      ],
      { planning: 'fresh', repeatable: true, lockWait: 0, share: 'background' },
    );
    this.recheckedThrough = rechecked.rows[0]?.hi ?? this.recheckedThrough;
    return set.rows[0]?.done === true;
  }

  /** Returns the seq from which events are younger than format version 2. For older ones, the doctor asks first. */
  private async prepare(): Promise<number> {
    const { db, tables } = this.engine;
    await this.holdBackRestoredArrivals();
    const [row] = await db.read<{ seq: number }>(sql`
      WITH recent AS NOT MATERIALIZED (SELECT seq, created_at FROM ${this.stream.table} ORDER BY seq DESC LIMIT ${RECENT})
      SELECT coalesce(
        (SELECT seq + 1 FROM recent WHERE created_at < (SELECT applied_at FROM ${tables.migrations} WHERE version = 2)
          ORDER BY seq DESC LIMIT 1),
        (SELECT min(seq) FROM recent), 1) AS seq`);
    return row?.seq ?? 1;
  }

  /** Version 1's trigger takes a restore for a publish. If nobody has acted on that yet, nothing need run twice. */
  private async holdBackRestoredArrivals(): Promise<void> {
    const { db, tables } = this.engine;
    const { number, table } = this.stream;
    const restored = await db.read(sql`
      SELECT FROM (SELECT min(lo) AS first FROM ${tables.arrivals} WHERE stream_number = ${number}) oldest JOIN ${table} ON seq = first
      WHERE (SELECT count(*) > 1 FROM ${tables.arrivals} WHERE stream_number = ${number} AND lo = first) OR EXISTS (
        SELECT FROM ${tables.commitLog} WHERE stream_number = ${number} AND first BETWEEN lo AND hi AND logged_at >= created_at)`);
    if (restored.length === 0) return;
    await db.transaction(
      [
        new CommitLog(tables, this.stream).lock,
        sql`
          WITH taken AS (DELETE FROM ${tables.arrivals} WHERE stream_number = ${number} RETURNING lo, hi)
          INSERT INTO ${tables.copies} (stream_number, lo, hi) SELECT ${number}::integer, min(lo), max(hi) FROM taken HAVING count(*) > 0`,
      ],
      { planning: 'fresh', repeatable: true },
    );
  }

  private async readBlockers(): Promise<string[]> {
    const { db, tables } = this.engine;
    const rows = await db.read<{ id: string }>(sql`
      SELECT virtualtransaction AS id FROM pg_locks
      WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND relation = to_regclass(${tables.qualify(this.stream.tableName)}) AND mode NOT IN ('AccessShareLock', 'RowShareLock')`);
    return rows.map(({ id }) => id);
  }
}
