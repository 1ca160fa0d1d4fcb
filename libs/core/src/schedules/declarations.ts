import { metLock } from '../database/connections/failures.js';
import { type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { quote } from '../support/text.js';
import { type Definition, resolveDefinition, type ScheduleOptions } from './definition.js';
import { hasDeclarer, readClock, schedulesTable, writeDefinition } from './schedule-sql.js';

/** A schedule that is part of the app's code, with a consumer of its own. */
export interface DeclarationOptions {
  name: string;
  schedule: ScheduleOptions;
  consumer: string;
  /** Whether the consumer has yet to catch up with the ticks so far, of which `lastEventId` is the last. */
  isBehind: (lastEventId: string) => Promise<boolean>;
}

export interface DeclaredSchedule {
  start(): Promise<void>;
  stop(): void;
}

interface Declaration extends DeclarationOptions {
  definition: Definition;
  /** When it was started here, by the database's clock. */
  since: number;
  /** Whether its version has been put in force since. */
  announced: boolean;
}

/** Enough for a tick. An app's transaction may hold a schedule's row for much longer, and no boot waits for that. */
const BOOT_WAIT = 500;

/**
 * The schedules that this process declares. Only those who declare a schedule publish its ticks, so it stops
 * with the last of them. The version of the one that started last is in force. When that one goes, one of the
 * others puts its own in force, which is what ends a rolling deploy or a rollback on the right expression.
 */
export class Declarations {
  private readonly started = new Map<string, Declaration>();

  constructor(private readonly engine: Engine) {}

  /** Makes the schedule exist. What other processes run is untouched until `start`. */
  async register(options: DeclarationOptions): Promise<DeclaredSchedule> {
    const { engine } = this;
    const { name, schedule } = options;
    const definition = await resolveDefinition(`schedule ${quote(name)}`, schedule, engine.settings);
    const declared = { ...options, definition };
    await this.write(declared, false, BOOT_WAIT);
    let stopped = false;
    return {
      start: async () => {
        const announced = await this.write(declared, true, BOOT_WAIT);
        const since = await readClock(engine);
        if (!stopped) this.started.set(name, { ...declared, since, announced });
        engine.wakeups.wake(topics.schedules);
      },
      stop: () => {
        stopped = true;
        this.started.delete(name);
      },
    };
  }

  get(name: string): Declaration | undefined {
    return this.started.get(name);
  }

  /** Whether this process may publish the ticks of the row `schedule`. */
  get tickedHere(): Sql {
    return sql`(schedule.declared_by IS NULL OR schedule.name = ANY (${[...this.started.keys()]}::text[]))`;
  }

  /** An array of the names whose version in force has lost its process, or has yet to be replaced by ours. */
  get abandoned(): Sql {
    const { tables } = this.engine;
    const unannounced = [...this.started.values()].flatMap(({ name, announced }) => (announced ? [] : name));
    return sql`ARRAY(
      SELECT declared FROM unnest(${[...this.started.keys()]}::text[]) declared
      WHERE declared = ANY (${unannounced}::text[])
        OR NOT EXISTS (SELECT FROM ${schedulesTable(tables)} schedule WHERE name = declared AND ${hasDeclarer(tables)}))`;
  }

  /** A row that is locked is left for the next time, because every tick waits meanwhile. */
  async takeOver(names: string[]): Promise<void> {
    for (const name of names) {
      const declaration = this.started.get(name);
      if (!declaration || !(await this.write(declaration, !declaration.announced, 1))) continue;
      declaration.announced = true;
      this.engine.wakeups.wakeOthers(topics.schedules);
    }
  }

  /** Returns false if the row stayed locked for `lockTimeout`. */
  private async write(
    { name, definition, consumer }: Pick<Declaration, 'name' | 'definition' | 'consumer'>,
    overrule: boolean,
    lockTimeout: number,
  ): Promise<boolean> {
    const { engine } = this;
    await engine.worker.ensureAlive();
    const statement = await writeDefinition(engine, name, definition, { consumer, overrule });
    try {
      await engine.db.query(statement, {
        share: 'background',
        planning: 'fresh',
        repeatable: true,
        lockWait: 0,
        lockTimeout,
      });
      return true;
    } catch (error) {
      if (metLock(error)) return false;
      throw error;
    }
  }
}
