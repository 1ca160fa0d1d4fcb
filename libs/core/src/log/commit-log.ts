import type { Database, RunOptions } from '../database/connections/database.js';
import type { StreamRef } from '../database/schema/stream-registry.js';
import type { Tables } from '../database/schema/tables.js';
import { type Late, raw, type Sql, sql } from '../database/sql.js';

/** SQL for reading one stream in log order. Positions run from 1. */
export class CommitLog {
  private readonly runs: Sql;

  constructor(
    private readonly tables: Tables,
    private readonly stream: StreamRef,
  ) {
    this.runs = sql`${tables.commitLog} WHERE stream_number = ${raw(stream.number)}`;
  }

  /** Gives positions to the events that have committed. It is true if more are waiting. */
  get sequence(): Sql {
    return sql`${this.tables.named('kanthorq_sequence')}(${raw(this.stream.number)})`;
  }

  /** Takes the lock under which `sequence` works. Its key must stay that of the SQL function. */
  get lock(): Sql {
    return sql`SELECT pg_advisory_xact_lock(${this.tables.qualify('kanthorq_arrivals')}::regclass::oid::integer, ${this.stream.number})`;
  }

  /** The last position given. */
  get head(): Sql {
    return sql`coalesce((SELECT last_position FROM ${this.runs} ORDER BY last_position DESC LIMIT 1), 0)`;
  }

  /**
   * One row (after, through, head) for the next `width` positions beyond `position`. It leaps over
   * the part of the log that retention has removed.
   */
  span(position: Sql, width: Sql | Late | number): Sql {
    return sql`
      SELECT after, greatest(after, least(after + ${width}::bigint, head)) AS through, head
      FROM (
        SELECT ${this.head} AS head, greatest(${position}, (
          SELECT last_position - (hi - lo) - 1 FROM ${this.runs} AND last_position > ${position}
          ORDER BY last_position LIMIT 1)) AS after
        OFFSET 0
      ) bounds`;
  }

  /**
   * The events with positions beyond `after` and up to `through` (at most the head), unsorted: the columns
   * of the stream's table, and `position`. OFFSET 0 pins the plan to one index range for each run.
   */
  events(after: Sql, through: Sql): Sql {
    return sql`
      SELECT event.*, run.last_position - (run.hi - event.seq) AS position
      FROM (
        SELECT * FROM ${this.runs} AND last_position > ${after} AND last_position <= ${this.endOfRunAt(through)}
        OFFSET 0
      ) run, LATERAL (
        SELECT * FROM ${this.stream.table}
        WHERE seq >= greatest(run.lo, run.hi - (run.last_position - ${after}) + 1)
          AND seq <= least(run.hi, run.hi - (run.last_position - ${through}))
        OFFSET 0
      ) event`;
  }

  /** The id of the event at a position, or NULL if it has been deleted. */
  eventIdAt(position: Sql): Sql {
    return sql`(
      SELECT id FROM ${this.stream.table} WHERE seq = (
        SELECT CASE WHEN hi - (last_position - ${position}) >= lo THEN hi - (last_position - ${position}) END
        FROM ${this.runs} AND last_position >= ${position} ORDER BY last_position LIMIT 1))`;
  }

  /** A position that no event created at or after `time` precedes. Earlier events may still follow it. */
  positionBefore(time: number): Sql {
    return sql`coalesce((
      SELECT last_position FROM ${this.runs} AND logged_at < ${time}::bigint ORDER BY last_position DESC LIMIT 1), 0)`;
  }

  /** Gives a position to every event that has committed by now, and returns the head. */
  async catchUp(db: Database, options?: RunOptions): Promise<number> {
    for (;;) {
      const [sequenced, read] = await db.transaction<[{ more: boolean }, { head: number }]>(
        [sql`SELECT ${this.sequence} AS more`, sql`SELECT ${this.head} AS head`],
        { repeatable: true, ...options },
      );
      if (!sequenced.rows[0]?.more) return read.rows[0]?.head ?? 0;
    }
  }

  private endOfRunAt(position: Sql): Sql {
    return sql`(SELECT last_position FROM ${this.runs} AND last_position >= ${position} ORDER BY last_position LIMIT 1)`;
  }
}
