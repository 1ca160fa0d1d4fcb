import { hasCode } from '../database/connections/failures.js';
import { now, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { reconnectDelay } from '../support/async.js';
import { Loop } from '../support/loop.js';
import { Arrival } from './arrival.js';
import { Declarations } from './declarations.js';
import { schedulesTable } from './schedule-sql.js';
import { TickRound } from './tick-round.js';

/** What a process must know to rest. Times are the database's. */
interface Outlook {
  now: number;
  /** Whether a tick is due already. */
  due: boolean;
  /** The first tick after now. */
  next: number | null;
  abandoned: string[];
}

/** A process without handlers hears no notifications, so this is when it learns of what others have set. */
const LONGEST_REST = 60_000;
/** A process that looks this much later than it meant to was frozen or cut off, and does not count as having been up. */
const ABSENCE = 5000;

/** Rests until the next tick, and publishes it. Each process has one, and the row decides who is first. */
export class Scheduler {
  readonly declarations: Declarations;
  private readonly loop: Loop;
  private readonly resting = { incidental: true };
  private unwatch: (() => void) | undefined;
  private arrival: Arrival;
  private nextLookAt = -Infinity;
  /** Rounds in a row that found something due, and could do nothing about it. */
  private stalls = 0;

  constructor(private readonly engine: Engine) {
    this.declarations = new Declarations(engine);
    this.arrival = new Arrival(engine, 0);
    this.loop = new Loop('Publishing the ticks of schedules', engine.logger, () => this.step(), this.resting);
  }

  /** It never rejects: the loop reports what is wrong. */
  async start(): Promise<void> {
    const { settings, wakeups } = this.engine;
    if (!settings.runSchedules) return;
    for (const topic of [topics.schedules, topics.workers])
      wakeups.on(topic, () => this.loop.wake(), { passive: true });
    try {
      const outlook = await this.look();
      this.loop.start(outlook.due ? 0 : this.rest(outlook));
    } catch (error) {
      // A role that may do no more than publish leaves schedules to the others.
      if (!hasCode(error, 'PERMISSION_DENIED')) this.loop.start();
    }
  }

  /** From now on the process lives until it closes, as one with a subscriber does. */
  keepProcessAlive(): void {
    this.resting.incidental = false;
  }

  stop(): Promise<void> {
    this.unwatch?.();
    return this.loop.stop();
  }

  private async step(): Promise<number> {
    const outlook = await this.look();
    if (outlook.abandoned.length > 0) {
      await this.declarations.takeOver(outlook.abandoned);
      if (!outlook.due) return this.rest(outlook, reconnectDelay(this.stalls++));
    }
    if (!outlook.due) {
      this.stalls = 0;
      return this.rest(outlook);
    }
    const startedAt = performance.now();
    const handingOver = await this.arrival.isHandingOver(outlook.now);
    const changed = await new TickRound(this.engine, this.declarations, this.arrival.at, handingOver).run();
    const later = { ...outlook, now: outlook.now + Math.floor(performance.now() - startedAt) };
    if (changed > 0) this.stalls = 0;
    return this.rest(later, changed > 0 ? 0 : reconnectDelay(this.stalls++));
  }

  private rest({ now: time, next }: Outlook, longest: number = LONGEST_REST): number {
    this.nextLookAt = Math.max(time, Math.min(next ?? Infinity, time + longest));
    return this.nextLookAt - time;
  }

  private async look(): Promise<Outlook> {
    const { db, poller } = this.engine;
    const [row] = await db.query<{ outlook: Outlook }>(sql`SELECT ${this.question()} AS outlook`, {
      share: 'background',
      repeatable: true,
    });
    const { outlook } = row as { outlook: Outlook };
    if (outlook.now - this.nextLookAt > ABSENCE) this.arrival = new Arrival(this.engine, outlook.now);
    // Only now is it known that the question cannot fail the poll that it joins.
    this.unwatch ??= poller.watch<Outlook>({
      passive: true,
      question: () => this.question(),
      answer: (polled) => {
        if (
          polled &&
          (polled.due || polled.abandoned.length > 0 || (polled.next ?? Infinity) < this.nextLookAt)
        )
          this.loop.wake();
      },
    });
    return outlook;
  }

  private question(): Sql {
    const { tickedHere, abandoned } = this.declarations;
    const first = (condition: Sql): Sql => sql`(
      SELECT due_at FROM ${schedulesTable(this.engine.tables)} schedule WHERE ${condition} AND ${tickedHere}
      ORDER BY due_at LIMIT 1)`;
    return sql`json_build_object(
      'now', ${now}, 'due', ${first(sql`due_at <= ${now}`)} IS NOT NULL, 'next', ${first(sql`due_at > ${now}`)},
      'abandoned', ${abandoned})`;
  }
}
