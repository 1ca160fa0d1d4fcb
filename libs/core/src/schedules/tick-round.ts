import { now, raw, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { quote } from '../support/text.js';
import { HANDOVER } from './arrival.js';
import { chooseTicks, type ChosenTicks, MAX_CATCH_UP } from './choose-ticks.js';
import type { Declarations } from './declarations.js';
import type { CatchUp } from './definition.js';
import { newTickId, schedulesTable } from './schedule-sql.js';
import { type Advance, RETRY_DELAY, type ScheduleRef, storeFailure, storeTicks } from './store-ticks.js';
import { timetableOf, type Timing } from './timetable.js';

interface DueRow extends ScheduleRef, Timing {
  catchUp: CatchUp;
  stream: string;
  first: number;
  now: number;
  /** The bytes of one event. */
  size: number;
  lastEventId: string | null;
}

/** One round's bounds, which keep its transactions short. */
const MAX_SCHEDULES = 500;
const MAX_EVENTS = 2000;
const MAX_BYTES = 16 * 1024 * 1024;

/** One round of publishing what is due, oldest first. */
export class TickRound {
  /** Tenants' schedules are much alike, so each kind is worked out once. */
  private readonly chosen = new Map<string, ChosenTicks>();
  private events = 0;
  private bytes = 0;

  constructor(
    private readonly engine: Engine,
    private readonly declarations: Declarations,
    private readonly upSince: number,
    private readonly handingOver: boolean,
  ) {}

  /** Returns how many schedules it has dealt with. */
  async run(): Promise<number> {
    const byStream = new Map<string, Advance[]>();
    let changed = 0;
    for (const row of await this.readDue()) {
      if (this.events >= MAX_EVENTS || this.bytes >= MAX_BYTES) break;
      try {
        const advance = await this.plan(row);
        if (advance) byStream.set(row.stream, [...(byStream.get(row.stream) ?? []), advance]);
      } catch (error) {
        changed += await storeFailure(this.engine, [row], error);
      }
    }
    for (const [stream, advances] of byStream) changed += await storeTicks(this.engine, stream, advances);
    return changed;
  }

  private readDue(): Promise<DueRow[]> {
    return this.engine.db.query<DueRow>(
      sql`
        SELECT name, revision, cron, every, time_zone AS "timeZone", catch_up AS "catchUp", stream_name AS stream,
          next_at AS first, ${now} AS now, length(body) + pg_column_size(metadata) AS size, last_event_id AS "lastEventId"
        FROM ${schedulesTable(this.engine.tables)} schedule WHERE due_at <= ${now} AND ${this.declarations.tickedHere}
        ORDER BY due_at LIMIT ${raw(MAX_SCHEDULES)} FOR UPDATE SKIP LOCKED`,
      { share: 'background', repeatable: true },
    );
  }

  private async plan(row: DueRow): Promise<Advance | undefined> {
    const { name, revision, first, catchUp, lastEventId } = row;
    const declaration = this.declarations.get(name);
    const { times, next } = this.choose(row, Math.max(this.upSince, declaration?.since ?? 0));
    if (times[0] !== first && (this.handingOver || row.now - first < HANDOVER)) return undefined;

    if (declaration && lastEventId !== null && (await declaration.isBehind(lastEventId))) {
      // The run that waits stands for this tick too, unless every tick is wanted.
      if (catchUp !== 'all') return { name, revision, ticks: [], next };
      return { name, revision, ticks: [], next: first, retry: Math.min(next, row.now + RETRY_DELAY) };
    }
    if (catchUp === 'all' && times[0] !== first) {
      this.engine.logger.warn(
        `The schedule ${quote(name)} is more than ${MAX_CATCH_UP} ticks behind, so it passes over the earlier ones.`,
      );
    }
    const wanted = declaration && catchUp !== 'all' ? times.slice(-1) : times;
    const count = Math.min(wanted.length, Math.ceil(MAX_BYTES / row.size));
    this.events += count;
    this.bytes += count * row.size;
    const ticks = wanted.slice(0, count).map((at) => ({ id: newTickId(this.engine), at }));
    return { name, revision, ticks, next: wanted[count] ?? next };
  }

  private choose(row: DueRow, upSince: number): ChosenTicks {
    const kind = JSON.stringify([row.cron, row.every, row.timeZone, row.catchUp, row.first, upSince]);
    const chosen = this.chosen.get(kind) ?? chooseTicks(timetableOf(row, row.first), { ...row, upSince });
    this.chosen.set(kind, chosen);
    return chosen;
  }
}
