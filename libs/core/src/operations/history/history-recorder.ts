import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { detached } from '../../support/detached.js';
import { isOutage } from '../../support/errors.js';
import { messageOf } from '../../support/text.js';
import { ALL_CONSUMERS, historyTable, MINUTE } from './history.js';

type Outcome = 'completed' | 'retried' | 'discarded';

/** What one consumer did in this process within one minute. */
interface Tally extends Record<Outcome, number> {
  consumer: string;
  /** The time of its first outcome, by this process's clock. */
  since: number;
  timed: number;
  wait_sum: number;
  wait_max: number;
  run_sum: number;
  run_max: number;
}

const WRITE_AFTER = 10_000;

/**
 * Adds up outcomes in memory, and writes those of all consumers in one statement every few seconds.
 * With nothing to write it has no timer. A process that dies loses its last few seconds of history.
 */
export class HistoryRecorder {
  private readonly latest = new Map<string, Tally>();
  private unwritten: Tally[] = [];
  private timer: NodeJS.Timeout | undefined;
  private writing: Promise<void> = Promise.resolve();
  private failing = false;

  constructor(private readonly engine: Engine) {
    for (const outcome of ['completed', 'retried', 'discarded'] as const)
      engine.hooks.on(outcome, (task) => this.add(outcome, task));
  }

  /** Resolves when all that has happened so far is written. It never rejects. */
  flush(): Promise<void> {
    const tallies = this.unwritten;
    this.unwritten = [];
    this.latest.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
    if (tallies.length > 0) this.writing = this.writing.then(() => this.write(tallies));
    return this.writing;
  }

  private add(outcome: Outcome, task: { consumer: string; waitTime?: number; runTime?: number }): void {
    const { waitTime = 0, runTime } = task;
    const tally = this.tallyOf(task.consumer);
    tally[outcome]++;
    if (runTime === undefined) return;
    tally.timed++;
    tally.wait_sum += waitTime;
    tally.wait_max = Math.max(tally.wait_max, waitTime);
    tally.run_sum += runTime;
    tally.run_max = Math.max(tally.run_max, runTime);
  }

  private tallyOf(consumer: string): Tally {
    const time = Date.now();
    const known = this.latest.get(consumer);
    if (known && Math.floor(known.since / MINUTE) === Math.floor(time / MINUTE)) return known;
    const counts = { completed: 0, retried: 0, discarded: 0, timed: 0 };
    const tally = { consumer, since: time, ...counts, wait_sum: 0, wait_max: 0, run_sum: 0, run_max: 0 };
    this.latest.set(consumer, tally);
    this.unwritten.push(tally);
    this.timer ??= detached(() => setTimeout(() => void this.flush(), WRITE_AFTER).unref());
    return tally;
  }

  /** What fails is dropped, because it may have been stored, and must not count twice. */
  private async write(tallies: Tally[]): Promise<void> {
    try {
      await this.engine.db.query(addTallies(this.engine, tallies), { share: 'background' });
      this.failing = false;
    } catch (error) {
      if (!this.failing && !isOutage(error))
        this.engine.logger.error(
          `Writing the history failed, so its charts will lack some counts: ${messageOf(error)}`,
        );
      this.failing = true;
    }
  }
}

/** Times go as ages, so that the database's clock names the minute. Rows are sorted, so writers cannot deadlock. */
function addTallies({ tables }: Engine, tallies: Tally[]): Sql {
  const time = Date.now();
  const rows = tallies.map((tally) => ({ ...tally, age: Math.max(0, time - tally.since) }));
  return sql`
    INSERT INTO ${historyTable(tables)} AS old
    SELECT target, (${now} - age) / ${raw(MINUTE)} * ${raw(MINUTE)}, sum(completed), sum(retried), sum(discarded),
      sum(timed), sum(wait_sum), max(wait_max), sum(run_sum), max(run_max)
    FROM json_to_recordset(${JSON.stringify(rows)}::json) AS tally (
        consumer text, age bigint, completed bigint, retried bigint, discarded bigint,
        timed bigint, wait_sum float8, wait_max float8, run_sum float8, run_max float8),
      LATERAL (SELECT number FROM ${tables.consumers} WHERE name = tally.consumer ORDER BY revision DESC LIMIT 1) registered,
      unnest(ARRAY[number, ${raw(ALL_CONSUMERS)}]) target
    GROUP BY 1, 2 ORDER BY 1, 2
    ON CONFLICT (consumer_number, minute) DO UPDATE SET
      completed = old.completed + excluded.completed, retried = old.retried + excluded.retried,
      discarded = old.discarded + excluded.discarded, timed = old.timed + excluded.timed,
      wait_sum = old.wait_sum + excluded.wait_sum, wait_max = greatest(old.wait_max, excluded.wait_max),
      run_sum = old.run_sum + excluded.run_sum, run_max = greatest(old.run_max, excluded.run_max)`;
}
