import { matchesFilter } from '../../database/matches-filter.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { allOf, raw, sql } from '../../database/sql.js';
import { SubjectFilter } from '../../events/subject.js';
import { CommitLog } from '../../log/commit-log.js';
import { readEvents, type StoredEvent } from '../../log/read-events.js';
import { eventSize } from '../../log/stored-event.js';
import { SUBSCRIBE_RULES } from '../../queue/consumers/subscribe-options.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { deferred, reconnectDelay, settlesWithin } from '../../support/async.js';
import { isOutage } from '../../support/errors.js';
import { type Rule, withMethods } from '../../support/rules.js';

export interface TailOptions {
  /** Default: every subject. */
  subjects?: string | readonly string[];
  /** Filters that beat `subjects`. */
  exclude?: string | readonly string[];
  /** Default `next`. With a Date, the events that were created at or after it. */
  start?: 'beginning' | 'next' | Date;
  /** Ends the iteration, without an error. */
  signal?: AbortSignal;
}

export const TAIL_RULES: Record<keyof TailOptions, Rule> = {
  subjects: SUBSCRIBE_RULES.subjects,
  exclude: SUBSCRIBE_RULES.exclude,
  start: SUBSCRIBE_RULES.start,
  signal: { ...withMethods('addEventListener', 'removeEventListener'), expected: 'an AbortSignal' },
};

/** How many positions of the log one read looks at. */
const WIDTH = 2000;
/** How soon an idle tail notices that its engine has been closed. */
const CLOSE_CHECK = 250;

/** Follows a stream's log from a position in memory. */
export class Tail {
  private readonly log: CommitLog;
  private readonly filter: SubjectFilter;
  private position = 0;
  private behind = true;
  private interrupt: (() => void) | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly stream: StreamRef,
    private readonly options: TailOptions,
  ) {
    this.log = new CommitLog(engine.tables, stream);
    this.filter = new SubjectFilter(options.subjects ?? '>', options.exclude);
  }

  /** Fixes the start point. Nothing else is held until the iteration begins. */
  async open(): Promise<AsyncIterable<StoredEvent>> {
    const { start = 'next' } = this.options;
    if (start === 'next') this.position = await this.log.catchUp(this.engine.db);
    else if (start !== 'beginning') {
      const [row] = await this.engine.db.read<{ position: number }>(
        sql`SELECT ${this.log.positionBefore(start.getTime())} AS position`,
      );
      this.position = row?.position ?? 0;
    }
    return this.follow();
  }

  private get stopped(): boolean {
    return this.engine.closing || this.options.signal?.aborted === true;
  }

  private async *follow(): AsyncGenerator<StoredEvent> {
    const { wakeups, poller } = this.engine;
    const wake = (): void => {
      this.behind = true;
      this.interrupt?.();
    };
    const stopListening = wakeups.on(topics.events(this.stream), wake);
    const stopPolling = poller.watch<number>({
      stream: this.stream,
      question: () => sql`to_json(${this.log.head})`,
      answer: (head = Infinity) => head > this.position && wake(),
    });
    this.options.signal?.addEventListener('abort', wake);
    try {
      while (!this.stopped) {
        if (!this.behind) {
          await this.rest(CLOSE_CHECK);
          continue;
        }
        for (const event of await this.readThroughOutages()) {
          if (this.stopped) return;
          yield event;
        }
      }
    } finally {
      stopListening();
      stopPolling();
      this.options.signal?.removeEventListener('abort', wake);
    }
  }

  private async readThroughOutages(): Promise<StoredEvent[]> {
    for (let failures = 1; !this.stopped; failures++) {
      try {
        return await this.read();
      } catch (error) {
        if (!isOutage(error)) throw error;
        if (!this.stopped) await this.rest(reconnectDelay(failures));
      }
    }
    return [];
  }

  private async read(): Promise<StoredEvent[]> {
    const { engine, log } = this;
    const { start } = this.options;
    // First, so that a wake-up during the read is not lost.
    this.behind = false;
    await log.catchUp(engine.db);
    const wanted = allOf(
      matchesFilter(this.filter, sql`event.subject`),
      typeof start === 'object' && sql`event.created_at >= ${start.getTime()}::bigint`,
    );
    const [next] = await engine.db.read<{ seqs: number[]; through: number; head: number }>(
      sql`
        WITH span AS MATERIALIZED (${log.span(sql`${this.position}::bigint`, raw(WIDTH))}), matched AS (
          SELECT seq, position, sum(size) OVER (ORDER BY position) - size < ${engine.settings.limits.pullBytes}::bigint AS fits
          FROM (
            SELECT event.seq, event.position, ${eventSize} AS size
            FROM span, LATERAL (${log.events(sql`span.after`, sql`span.through`)}) event WHERE ${wanted}) event
        )
        SELECT (SELECT coalesce(json_agg(seq ORDER BY position), '[]') FROM matched WHERE fits) AS seqs,
          coalesce((SELECT min(position) - 1 FROM matched WHERE NOT fits), through) AS through, head
        FROM span`,
      { planning: 'cached' },
    );
    if (!next) return [];
    const chosen = sql`
      SELECT event.* FROM unnest(${next.seqs}::bigint[]) WITH ORDINALITY AS chosen (seq, place),
        LATERAL (SELECT * FROM ${this.stream.table} WHERE seq = chosen.seq OFFSET 0) event ORDER BY place`;
    const events = next.seqs.length > 0 ? await readEvents(engine, chosen) : [];
    this.position = next.through;
    this.behind ||= next.through < next.head;
    return events;
  }

  private async rest(duration: number): Promise<void> {
    const interrupted = deferred();
    this.interrupt = interrupted.resolve;
    await settlesWithin(interrupted.promise, duration);
  }
}
