import { type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';

interface Watched {
  consumer: ConsumerRef;
  listeners: Set<() => void>;
  revision: number;
  /** It showed signs of work at the last poll. What ended since then leaves none, so it gets one more look. */
  stirred: boolean;
  lookedAt: number;
}

/** An operator's change from version 1 leaves no sign, so each poll also picks one consumer that has been quiet this long. */
const QUIET_LOOK = 10_000;

const UNSEEN = -1;

const watches = new WeakMap<Engine, ConsumerWatch>();

/** Calls `look` at each poll at which the consumer may have work that no notification announced. Returns how to stop. */
export function watchConsumer(engine: Engine, consumer: ConsumerRef, look: () => void): () => void {
  const watch = watches.get(engine) ?? new ConsumerWatch(engine);
  watches.set(engine, watch);
  return watch.add(consumer, look);
}

/** Notes the revision that a subscriber saw at its start, so that the first poll does not take it for news. */
export function noteFirstLook(engine: Engine, consumer: ConsumerRef, revision: number): void {
  const watched = watches.get(engine)?.watched.get(consumer.number);
  if (watched?.revision === UNSEEN) watched.revision = revision;
}

/** Polls for all of a process's consumers with one question, which reads only shared tables and never changes its text. */
class ConsumerWatch {
  readonly watched = new Map<number, Watched>();
  private stopPolling: (() => void) | undefined;

  constructor(private readonly engine: Engine) {}

  add(consumer: ConsumerRef, look: () => void): () => void {
    const { poller } = this.engine;
    const fresh = {
      consumer,
      listeners: new Set<() => void>(),
      revision: UNSEEN,
      stirred: false,
      lookedAt: performance.now(),
    };
    const watched = this.watched.get(consumer.number) ?? fresh;
    this.watched.set(consumer.number, watched);
    watched.listeners.add(look);
    const stopSequencing = poller.watch({ stream: consumer.stream });
    this.stopPolling ??= poller.watch<Record<number, number | null> | null>({
      question: () => this.question(),
      answer: (revisions) => this.answer(revisions),
    });
    return () => {
      stopSequencing();
      if (watched.listeners.delete(look) && watched.listeners.size === 0)
        this.watched.delete(consumer.number);
      if (this.watched.size > 0) return;
      this.stopPolling?.();
      this.stopPolling = undefined;
    };
  }

  /** The revision of each consumer that has been written, is behind, or has open claims or freed keys. */
  private question(): Sql {
    const { consumers, commitLog, claims, freedKeys } = this.engine.tables;
    const all = [...this.watched.values()];
    return sql`
      SELECT json_object_agg(known.number, latest.revision)
      FROM unnest(
        ${all.map(({ consumer }) => consumer.name)}::text[], ${all.map(({ consumer }) => consumer.number)}::integer[],
        ${all.map(({ consumer }) => consumer.stream.number)}::integer[], ${all.map(({ revision }) => revision)}::bigint[]
      ) known (name, number, stream, revision)
      LEFT JOIN LATERAL (
        SELECT revision, position, paused FROM ${consumers} WHERE name = known.name ORDER BY revision DESC LIMIT 1) latest ON true
      WHERE latest.revision IS DISTINCT FROM known.revision
        OR (NOT paused AND position < (
          SELECT last_position FROM ${commitLog} WHERE stream_number = known.stream ORDER BY last_position DESC LIMIT 1))
        OR (SELECT true FROM ${claims} WHERE consumer_number = known.number LIMIT 1)
        OR (NOT paused AND (SELECT true FROM ${freedKeys} WHERE consumer_number = known.number LIMIT 1))`;
  }

  private answer(revisions: Record<number, number | null> | null | undefined): void {
    const time = performance.now();
    let quietest: Watched | undefined;
    for (const watched of this.watched.values()) {
      const revision = revisions?.[watched.consumer.number];
      const stirred = revisions === undefined || revision !== undefined;
      if (stirred || watched.stirred) this.look(watched, time);
      else if (watched.lookedAt < (quietest?.lookedAt ?? time - QUIET_LOOK)) quietest = watched;
      watched.stirred = stirred;
      watched.revision = revision ?? watched.revision;
    }
    if (quietest) this.look(quietest, time);
  }

  private look(watched: Watched, time: number): void {
    watched.lookedAt = time;
    for (const listener of watched.listeners) listener();
  }
}
