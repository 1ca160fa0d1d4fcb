import type { StreamRef } from '../../database/schema/stream-registry.js';
import type { Tables } from '../../database/schema/tables.js';
import { advisoryLock, now, raw, type Sql, sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import type { Failure } from '../../support/failure.js';

/** A chunk of this many seqs still fits in its row uncompressed. */
const CHUNK = 200;

/** SQL for the partitions of one aggregated stream. Positions run from 0. */
export class Partitions {
  readonly log: CommitLog;
  /** Held by whatever extends the partitions. */
  readonly lock: Sql;
  /** Rows of `partition`. */
  readonly all: Sql;
  /** How much of the commit log is in the partitions. */
  readonly cursor: Sql;
  /** A row (position, error) if the partitioner is stuck at a message that still exists. */
  readonly failure: Sql;
  /** Woken when an operator has moved the cursor. */
  readonly topic: string;
  private readonly id: Sql;
  private readonly chunks: Sql;
  private readonly cursors: Sql;

  constructor(
    private readonly tables: Tables,
    readonly stream: StreamRef,
    readonly number: number,
    private readonly wildcards: readonly string[],
  ) {
    this.id = raw(number);
    this.log = new CommitLog(tables, stream);
    this.lock = advisoryLock('aggregated stream', tables.schema, number);
    this.chunks = tables.named('kanthorq_partition_chunks');
    this.cursors = tables.named('kanthorq_aggregated_cursors');
    this.all = sql`SELECT partition FROM ${tables.named('kanthorq_partitions')} WHERE aggregated_number = ${this.id}`;
    this.cursor = sql`(SELECT position FROM ${this.cursors} WHERE aggregated_number = ${this.id} ORDER BY position DESC LIMIT 1)`;
    this.failure = sql`
      SELECT position, error FROM ${tables.named('kanthorq_partitioner_errors')}
      WHERE aggregated_number = ${this.id} AND position > ${this.cursor}
        AND EXISTS (SELECT FROM ${stream.table} WHERE id = error ->> 'messageId')`;
    this.topic = `aggregated:${number}`;
  }

  /** Whether the entity stream of this name belongs here. */
  covers(key: Sql): Sql {
    return sql`${key} LIKE ANY (${this.wildcards}::text[])`;
  }

  /** Whether the event with this seq is in the part of the log that has not been partitioned yet. */
  awaitsPartition(seq: Sql): Sql {
    return sql`EXISTS (
      SELECT FROM (SELECT ${this.cursor} AS cursor OFFSET 0) reached, ${this.tables.commitLog} run
      WHERE stream_number = ${raw(this.stream.number)} AND last_position > cursor
        AND ${seq} BETWEEN lo AND hi AND last_position - (hi - ${seq}) > cursor OFFSET 0)`;
  }

  /** Whether a partition has one of `seqs` at or beyond a position. It looks at the latest first. */
  holdsAny(partition: Sql, from: Sql, seqs: Sql): Sql {
    return sql`(
      SELECT true FROM ${this.chunksOf(partition)} AND last_position >= ${from}
        AND seqs[greatest(1, ${from} - last_position + cardinality(seqs))::integer :] && ${seqs}
      ORDER BY last_position DESC LIMIT 1)`;
  }

  /** Notes why the partitioner fails on the message at a position of the log, and counts the attempts. */
  noteFailure(position: number, failure: Failure & { messageId: string }): Sql {
    return sql`
      INSERT INTO ${this.tables.named('kanthorq_partitioner_errors')} AS noted
      SELECT ${this.id}, ${position}::bigint, ${JSON.stringify(failure)}::jsonb || jsonb_build_object('at', ${now}, 'attempts', 1)
      WHERE ${this.cursor} = ${position - 1}::bigint
      ON CONFLICT (aggregated_number) DO UPDATE SET position = excluded.position, error = excluded.error || jsonb_build_object(
        'attempts', 1 + CASE WHEN noted.position = excluded.position THEN (noted.error ->> 'attempts')::integer ELSE 0 END)`;
  }

  /** How many messages a partition has, which is the position of the next. */
  head(partition: Sql): Sql {
    return sql`coalesce((SELECT last_position + 1 FROM ${this.chunksOf(partition)} ORDER BY last_position DESC LIMIT 1), 0)`;
  }

  /** The messages that belong here among those of the log beyond `after` and up to `through`. */
  candidates(after: Sql, through: Sql): Sql {
    return sql`
      SELECT * FROM (${this.log.events(after, through)}) event
      WHERE version IS NOT NULL AND ${this.covers(sql`key`)}`;
  }

  /** Rows of (place, seq) for `count` positions from `from`, in order. */
  entries(partition: Sql, from: Sql, count: Sql): Sql {
    return sql`
      SELECT place, seq FROM (
        SELECT last_position - cardinality(seqs) AS before, seqs FROM ${this.chunksOf(partition)}
          AND last_position >= ${from} AND last_position < ${from} + ${count} + ${raw(CHUNK)}
        OFFSET 0
      ) chunk, unnest(seqs) WITH ORDINALITY entry (seq, nth), LATERAL (SELECT before + nth AS place) placed
      WHERE place >= ${from} AND place < ${from} + ${count} ORDER BY place OFFSET 0`;
  }

  /** The seqs at `count` positions from `from`, as an array in order. */
  seqs(partition: number, from: number, count: number): Sql {
    const [first, end] = [sql`${from}::bigint`, sql`${from + count}::bigint`];
    const nth = (position: Sql): Sql => sql`(${position} - last_position + cardinality(seqs))::integer`;
    return sql`ARRAY(
      SELECT unnest(seqs[${nth(first)} : ${nth(end)} - 1]) FROM (
        SELECT * FROM ${this.chunksOf(sql`${partition}::integer`)}
          AND last_position >= ${first} AND last_position < ${end} + ${raw(CHUNK)}
        ORDER BY last_position OFFSET 0) chunk)`;
  }

  /** The position of a partition's first message that happened at or after `time`, or else its head. */
  positionAt(partition: Sql, time: number): Sql {
    return sql`coalesce((
      SELECT place FROM (
        SELECT * FROM ${this.chunksOf(partition)} AND latest_at >= ${time}::bigint ORDER BY last_position OFFSET 0
      ) chunk, LATERAL (
        SELECT min(last_position - cardinality(seqs) + nth) AS place FROM unnest(seqs) WITH ORDINALITY entry (seq, nth)
        WHERE (SELECT coalesce(happened_at, created_at) FROM ${this.stream.table} WHERE seq = entry.seq) >= ${time}::bigint
      ) first
      WHERE place IS NOT NULL ORDER BY last_position LIMIT 1), ${this.head(partition)})`;
  }

  /**
   * Appends messages and moves the cursor, under `lock`. `source` is CTEs that define `step` (cursor, through:
   * one row, or none to do nothing) and `assigned` (partition, position in the log, seq, time).
   */
  extend(source: Sql): Sql {
    return sql`
      WITH ${source}, grouped AS (
        SELECT partition, max(time) AS latest_at, array_agg(seq ORDER BY position) AS seqs
        FROM assigned GROUP BY partition
      ), appended AS (
        INSERT INTO ${this.chunks} (aggregated_number, partition, last_position, latest_at, seqs)
        SELECT ${this.id}, partition, ${this.head(sql`grouped.partition`)} + least(skipped + ${raw(CHUNK)}, cardinality(seqs)) - 1,
          latest_at, seqs[skipped + 1 : skipped + ${raw(CHUNK)}]
        FROM grouped, generate_series(0, cardinality(seqs) - 1, ${raw(CHUNK)}) skipped
      ), listed AS (
        INSERT INTO ${this.tables.named('kanthorq_partitions')}
        SELECT ${this.id}, partition FROM grouped ON CONFLICT DO NOTHING
      )
      UPDATE ${this.cursors} SET position = (SELECT through FROM step)
      WHERE aggregated_number = ${this.id} AND position = (SELECT cursor FROM step WHERE through > cursor)`;
  }

  private chunksOf(partition: Sql): Sql {
    return sql`${this.chunks} chunk WHERE chunk.aggregated_number = ${this.id} AND chunk.partition = ${partition}`;
  }
}
