import { type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { logFailure } from '../../support/loop.js';
import { perOwner } from '../../support/per-owner.js';
import { SERVER } from '../partitions/read-partition.js';
import { renewAll } from './declaration.js';
import { declinedBy, isOffered, type Positions } from './positions.js';

/** How a subscription's partitions are shared, as one of its instances sees it. */
export interface Sharing {
  exists: boolean;
  /** The live members, in an order that all agree on. */
  members: string[];
  partitions: number;
  /** How many partitions have no live owner, and have not just been declined by this instance. */
  free: number;
  /** How many of those another instance has given up, because it cannot handle their next message. */
  offered: number;
  /** Each claim as "partition token generation server". */
  claims: string[];
  /** The head of the commit log, and how much of it is in the partitions. */
  head: number;
  cursor: number;
}

/** One started instance of a subscription. */
export interface Member {
  positions: Positions;
  id: string;
}

/** An expression of type json: a Sharing for each member. Its text is the same for any number of them. */
export function sharingOf(engine: Engine, members: Member[]): Sql {
  const { tables, worker } = engine;
  const numbers = (of: (positions: Positions) => number): Sql =>
    sql`${members.map(({ positions }) => of(positions))}::integer[]`;
  return sql`
    SELECT json_agg(sharing ORDER BY nth)
    FROM unnest(
      ${numbers(({ number }) => number)}, ${numbers(({ partitions }) => partitions.number)},
      ${numbers(({ partitions }) => partitions.stream.number)}, ${members.map(({ id }) => id)}::text[]
    ) WITH ORDINALITY own (subscription, aggregated, stream, instance, nth), LATERAL (
      SELECT EXISTS (SELECT FROM ${tables.named('kanthorq_subscriptions')} WHERE number = subscription OFFSET 0),
        count(*) AS partitions, count(*) FILTER (WHERE free) AS free, count(*) FILTER (WHERE free AND offered) AS offered,
        coalesce(json_agg(concat_ws(' ', partition, claim, generation, (SELECT ${SERVER}))) FILTER (WHERE mine), '[]') AS claims,
        ARRAY(
          SELECT id FROM ${tables.named('kanthorq_subscription_members')}
          WHERE subscription_number = subscription AND ${worker.isAlive(sql`worker_id`)} ORDER BY id) AS members,
        coalesce((
          SELECT last_position FROM ${tables.commitLog} WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1), 0) AS head,
        (SELECT position FROM ${tables.named('kanthorq_aggregated_cursors')}
          WHERE aggregated_number = aggregated ORDER BY position DESC LIMIT 1) AS cursor
      FROM (
        SELECT listed.partition, claim, generation, worker_id = ${worker.id}::uuid AS mine, ${isOffered(sql`instance`)} AS offered,
          NOT (claim IS NOT NULL AND ${worker.isAlive(sql`worker_id`)}) AND NOT ${declinedBy(engine, sql`instance`)} AS free
        FROM ${tables.named('kanthorq_partitions')} listed LEFT JOIN LATERAL (
          SELECT * FROM ${tables.named('kanthorq_subscription_positions')} stored
          WHERE subscription_number = subscription AND stored.partition = listed.partition ORDER BY revision DESC LIMIT 1
        ) latest ON true
        WHERE aggregated_number = aggregated
      ) current
    ) sharing`;
}

interface Watcher extends Member {
  answer(sharing: Sharing | undefined): void;
}

/** The started subscriptions of one process, which poll with one question and renew their declarations together. */
class SharingPoll {
  private readonly watchers = new Set<Watcher>();
  private asked: Watcher[] = [];
  private renewedAt = performance.now();
  private unwatch: (() => void) | undefined;

  constructor(private readonly engine: Engine) {}

  /** Returns how to stop. */
  watch(watcher: Watcher): () => void {
    const { engine, watchers } = this;
    watchers.add(watcher);
    const stopSequencing = engine.poller.watch({ stream: watcher.positions.partitions.stream });
    this.unwatch ??= engine.poller.watch<Sharing[]>({
      question: () => sharingOf(engine, (this.asked = [...watchers])),
      answer: (answers) => {
        for (const [index, each] of this.asked.entries())
          if (watchers.has(each)) each.answer(answers?.[index]);
        this.renew();
      },
    });
    return () => {
      stopSequencing();
      if (!watchers.delete(watcher) || watchers.size > 0) return;
      this.unwatch?.();
      this.unwatch = undefined;
    };
  }

  private renew(): void {
    const { engine } = this;
    if (performance.now() - this.renewedAt < engine.settings.workerTimeout) return;
    this.renewedAt = performance.now();
    const started = Array.from(this.watchers, ({ positions, id }) => ({ number: positions.number, id }));
    renewAll(engine, started).catch((error: unknown) =>
      logFailure(engine.logger, 'Renewing the declarations of subscriptions', error),
    );
  }
}

export const sharingPollOf: (engine: Engine) => Pick<SharingPoll, 'watch'> = perOwner(
  (engine: Engine) => new SharingPoll(engine),
);
