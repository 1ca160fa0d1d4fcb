import { advisoryLock, lockKey, now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { Partitions } from '../partitions/partitions.js';
import { SERVER } from '../partitions/read-partition.js';
import type { StartPoint } from './options.js';

export interface PositionRow {
  partition: number;
  position: number;
  generation: number;
  /** Where the row is, as a hint for the next write. */
  row_id: string;
  failures: number;
  /** The instances that have found that they cannot handle the message at `position`. */
  declined_by: string[] | null;
  server: number;
}

const COLUMNS = sql`
  partition, position, generation, ctid AS row_id, coalesce((error ->> 'attempts')::integer, 0) AS failures,
  error -> 'declinedBy' AS declined_by, ${SERVER} AS server`;

/** Whether an instance has just given up the partition whose `error` this is. It looks again after a heartbeat. */
export function declinedBy({ worker }: Engine, instance: Sql): Sql {
  return sql`coalesce(error ? 'offer' AND error -> 'declinedBy' ? ${instance}
    AND (error ->> 'at')::bigint + ${Math.ceil(worker.beatInterval)}::bigint > ${now}, false)`;
}

/** Whether others have given up the partition whose `error` this is, and an instance has yet to try. */
export function isOffered(instance: Sql): Sql {
  return sql`coalesce(error ? 'offer' AND NOT error -> 'declinedBy' ? ${instance}, false)`;
}

/** SQL for one subscription's position and claim in each partition. */
export class Positions {
  readonly id: Sql;
  readonly table: Sql;
  readonly members: Sql;
  readonly instances: Sql;
  readonly skipped: Sql;
  /** Held by whatever adds rows to `table`, whose key cannot keep them unique. */
  readonly lock: Sql;
  /** False once the subscription has been deleted. */
  readonly exists: Sql;
  /** Woken when its members or claims have changed. */
  readonly topic: string;
  /** Woken by those who wait for a write to be handled. */
  readonly awaitedTopic: string;
  /** Woken when a position has moved. */
  readonly movedTopic: string;
  /** Until then, by `performance.now()`, somebody in another process may be waiting for that. */
  awaitedUntil = 0;
  /**
   * False while a reset is under way, and else keeps one from beginning until the transaction ends. An ack that
   * waited for a reset would deadlock with it as soon as that empties a table which the handler has written to.
   */
  readonly notResetting: Sql;
  private readonly resetKey: Sql;

  constructor(
    readonly engine: Engine,
    readonly partitions: Partitions,
    readonly number: number,
    readonly name: string,
  ) {
    const { tables } = engine;
    this.id = raw(number);
    this.table = tables.named('kanthorq_subscription_positions');
    this.members = tables.named('kanthorq_subscription_members');
    this.instances = tables.named('kanthorq_subscription_instances');
    this.skipped = tables.named('kanthorq_skipped_messages');
    this.lock = advisoryLock('subscription', tables.schema, partitions.number, name);
    this.exists = sql`EXISTS (SELECT FROM ${tables.named('kanthorq_subscriptions')} WHERE number = ${this.id})`;
    this.topic = `subscription:${number}`;
    this.awaitedTopic = `awaited:${number}`;
    this.movedTopic = `moved:${number}`;
    this.resetKey = lockKey('reset', tables.schema, number);
    this.notResetting = sql`pg_try_advisory_xact_lock_shared(${this.resetKey})`;
  }

  /** Call when a move has committed. It costs nothing while nobody waits. */
  announceMove(): void {
    const { wakeups } = this.engine;
    if (performance.now() < this.awaitedUntil) wakeups.wake(this.movedTopic);
    else wakeups.wakeHere(this.movedTopic);
  }

  /** One row for each partition. One that has no stored row yet is at position 0, with a NULL revision. */
  get current(): Sql {
    return sql`
      SELECT listed.partition, coalesce(position, 0) AS position, revision, generation, claim, error, row_id,
        claim IS NOT NULL AND ${this.engine.worker.isAlive(sql`worker_id`)} AS owned
      FROM (${this.partitions.all}) listed LEFT JOIN LATERAL (${this.latest(sql`listed.partition`)}) latest ON true`;
  }

  /** The PositionRow of a partition, if it is still under this claim. */
  read(partition: number, token: string): Sql {
    return sql`
      SELECT ${COLUMNS} FROM (${this.latest(sql`${partition}::integer`)}) latest WHERE claim = ${token}::uuid`;
  }

  /** Under `lock`: adds the rows of partitions that have appeared since the subscription was created. */
  get addMissing(): Sql {
    return sql`
      INSERT INTO ${this.table} (subscription_number, partition, position)
      SELECT ${this.id}, partition, 0 FROM (${this.current}) current WHERE revision IS NULL AND ${this.exists}`;
  }

  /**
   * Claims partitions that have no live owner, and returns PositionRows. Those that wait for this instance come
   * first. It passes over rows that an open ack has locked.
   */
  claim(token: string, instance: string, limit: number, only: number | undefined): Sql {
    const me = sql`${instance}::text`;
    const free = sql`
      NOT owned AND partition = coalesce(${only}::integer, partition) AND NOT ${declinedBy(this.engine, me)}
      ORDER BY ${isOffered(me)} DESC, partition`;
    return sql`
      UPDATE ${this.table} SET claim = ${token}::uuid, worker_id = ${this.engine.worker.id}::uuid, revision = revision + 1
      WHERE (SELECT ${this.notResetting}) AND ${this.unlocked(free, limit)} RETURNING ${COLUMNS}`;
  }

  /** Gives up a claim, on one partition or on all. The second statement finds what is left, because it is locked. */
  release(token: string, only: number | undefined): Sql[] {
    const held = sql`claim = ${token}::uuid AND partition = coalesce(${only}::integer, partition)`;
    return [
      sql`UPDATE ${this.table} SET claim = NULL, worker_id = NULL, revision = revision + 1 WHERE ${this.unlocked(held, null)}`,
      sql`SELECT FROM (${this.current}) current WHERE ${held} LIMIT 1`,
    ];
  }

  /** It waits for open acks, voids every claim, and forgets the skips of what will be delivered again. */
  reset(start: StartPoint): Sql[] {
    return [
      sql`SELECT pg_advisory_xact_lock(${this.resetKey})`,
      sql`
      UPDATE ${this.table} stored
      SET position = ${startPosition(this.partitions, sql`stored.partition`, start)}, generation = generation + 1,
        revision = revision + 1, error = NULL
      WHERE subscription_number = ${this.id}`,
      sql`
      WITH forgotten AS (DELETE FROM ${this.instances} WHERE subscription_number = ${this.id} AND expires_at < ${now})
      DELETE FROM ${this.skipped} skipped WHERE subscription_number = ${this.id}
        AND position >= (SELECT position FROM (${this.latest(sql`skipped.partition`)}) latest)`,
    ];
  }

  notFound(): KanthorQError {
    return new KanthorQError(
      'SUBSCRIPTION_NOT_FOUND',
      `The subscription ${quote(this.name)} has been deleted. Call subscription() again to create it anew.`,
    );
  }

  /** Takes the highest revision, which the index finds without visiting the dead ones. */
  private latest(partition: Sql): Sql {
    return sql`
      SELECT *, ctid, ctid AS row_id FROM ${this.table} stored
      WHERE subscription_number = ${this.id} AND stored.partition = ${partition} ORDER BY revision DESC LIMIT 1`;
  }

  /** A row that has changed since it was judged is passed over too. */
  private unlocked(condition: Sql, limit: number | null): Sql {
    return sql`ctid = ANY (ARRAY(
      SELECT locked.ctid FROM (SELECT * FROM (${this.current}) current WHERE ${condition} OFFSET 0) chosen, LATERAL (
        SELECT ctid FROM ${this.table} WHERE ctid = chosen.row_id AND revision = chosen.revision FOR UPDATE SKIP LOCKED
      ) locked LIMIT ${limit}::integer))`;
  }
}

export function startPosition(partitions: Partitions, partition: Sql, start: StartPoint): Sql {
  if (start === 'beginning') return raw(0);
  return start === 'next' ? partitions.head(partition) : partitions.positionAt(partition, start.getTime());
}
