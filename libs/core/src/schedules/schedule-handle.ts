import { now, type Sql, sql } from '../database/sql.js';
import type { CallerTransaction } from '../database/transactions/caller-transaction.js';
import {
  resolveTransaction,
  type TransactionOptions,
  writeIn,
} from '../database/transactions/transaction-handle.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { KanthorQError } from '../support/errors.js';
import { aName, anything, check, checkOptions } from '../support/rules.js';
import { quote } from '../support/text.js';
import { resolveDefinition, type ScheduleOptions } from './definition.js';
import { type ScheduleInfo, selectSchedules, toScheduleInfo } from './schedule-info.js';
import {
  EVENT_COLUMNS,
  hasDeclarer,
  newTickId,
  readClock,
  schedulesTable,
  tickEvent,
  writeDefinition,
} from './schedule-sql.js';
import type { Scheduler } from './scheduler.js';
import { timetableOf } from './timetable.js';

type Transaction = CallerTransaction | undefined;

/** Controls one schedule, in every process. Like `send`, each method joins `tx` or the ambient transaction. */
export class ScheduleHandle {
  readonly #engine: Engine;
  readonly #scheduler: Scheduler;
  readonly #table: Sql;

  /** @internal */
  constructor(
    engine: Engine,
    scheduler: Scheduler,
    readonly name: string,
  ) {
    check('The name of a schedule', name, aName);
    this.#engine = engine;
    this.#scheduler = scheduler;
    this.#table = schedulesTable(engine.tables);
  }

  /** Creates or changes it. It stays paused if it was, and its next tick moves only if its timing is another. */
  set(schedule: ScheduleOptions, options?: TransactionOptions): Promise<void> {
    const engine = this.#engine;
    return this.#call('set', options, async (tx) => {
      const definition = await resolveDefinition(`schedule ${quote(this.name)}`, schedule, engine.settings);
      await this.#run(tx, await writeDefinition(engine, this.name, definition));
      await this.#refuseIfDeclared(tx, 'Change the decorator, or use another name.');
      this.#scheduler.keepProcessAlive();
      this.#wake(tx, topics.schedules);
    });
  }

  get(options?: TransactionOptions): Promise<ScheduleInfo | undefined> {
    return this.#call('get', options, (tx) => this.#read(tx));
  }

  /** Nothing is published until `resume`, across restarts too. */
  pause(options?: TransactionOptions): Promise<void> {
    return this.#call('pause', options, async (tx) => {
      const paused = await this.#run(
        tx,
        sql`UPDATE ${this.#table} SET paused = true, revision = DEFAULT WHERE name = ${this.name} RETURNING name`,
      );
      if (paused.length === 0) throw this.#notFound();
    });
  }

  /** Goes on with the next tick from now. Those that fell in the pause are not made up for. */
  resume(options?: TransactionOptions): Promise<void> {
    return this.#call('resume', options, async (tx) => {
      // It goes round again if the timing was changed in between.
      for (let info = await this.#require(tx); info.paused; info = await this.#require(tx)) {
        const { cron = null, every = null, timeZone } = info;
        const time = await readClock(this.#engine);
        const next = timetableOf({ cron, every, timeZone }, time).after(time);
        await this.#run(
          tx,
          sql`
            UPDATE ${this.#table} SET paused = false, next_at = ${next}::bigint, retry_at = NULL, error = NULL, revision = DEFAULT
            WHERE name = ${this.name} AND paused
              AND (cron, every, time_zone) IS NOT DISTINCT FROM (${cron}::text, ${every}::bigint, ${timeZone}::text)`,
        );
        this.#wake(tx, topics.schedules);
      }
    });
  }

  /** Publishes its event now, even while it is paused, and returns the event's id. The next tick stays as it is. */
  trigger(options?: TransactionOptions): Promise<string> {
    return this.#call('trigger', options, async (tx) => {
      const id = newTickId(this.#engine);
      // It goes round again if the schedule was moved to another stream in between.
      for (;;) {
        const stream = await this.#engine.streams.require((await this.#require(tx)).stream);
        const published = await this.#run(
          tx,
          sql`
            WITH schedule AS (
              UPDATE ${this.#table} SET last_at = ${now}, last_event_id = ${id}
              WHERE name = ${this.name} AND stream_name = ${stream.name} RETURNING *)
            INSERT INTO ${stream.table} (${EVENT_COLUMNS})
            SELECT ${tickEvent(sql`last_event_id`, sql`last_at`)} FROM schedule RETURNING id`,
        );
        if (published.length === 0) continue;
        this.#wake(tx, topics.events(stream));
        return id;
      }
    });
  }

  /** Returns whether there was one. The events that it has published stay. */
  delete(options?: TransactionOptions): Promise<boolean> {
    return this.#call('delete', options, async (tx) => {
      const deleted = await this.#run(
        tx,
        sql`
          DELETE FROM ${this.#table} schedule
          WHERE name = ${this.name} AND NOT ${hasDeclarer(this.#engine.tables)} RETURNING name`,
      );
      if (deleted.length === 0) await this.#refuseIfDeclared(tx, 'Pause it, or remove the decorator first.');
      return deleted.length > 0;
    });
  }

  async #call<Result>(
    method: string,
    options: TransactionOptions | undefined,
    work: (tx: Transaction) => Promise<Result>,
  ): Promise<Result> {
    const engine = this.#engine;
    const join = async (): Promise<Transaction> => {
      const found = resolveTransaction(options, engine.settings.transaction, { reading: method === 'get' });
      if (options) checkOptions(`schedule.${method}`, options, { tx: anything });
      return found;
    };
    return engine.finishBeforeClose(join().then((tx) => writeIn(tx, options, work)));
  }

  async #run<Row>(tx: Transaction, statement: Sql): Promise<Row[]> {
    if (!tx) return this.#engine.db.query<Row>(statement, { planning: 'fresh' });
    const [{ rows }] = await tx.run<[Row]>([statement]);
    return rows;
  }

  #wake(tx: Transaction, topic: string): void {
    if (tx) this.#engine.wakeups.wakeAfterCommit(tx, topic);
    else this.#engine.wakeups.wake(topic);
  }

  async #read(tx: Transaction): Promise<ScheduleInfo | undefined> {
    const [row] = await this.#run<{ info: string }>(
      tx,
      selectSchedules(this.#engine, sql`name = ${this.name}`),
    );
    return row && toScheduleInfo(row);
  }

  async #require(tx: Transaction): Promise<ScheduleInfo> {
    const info = await this.#read(tx);
    if (!info) throw this.#notFound();
    return info;
  }

  async #refuseIfDeclared(tx: Transaction, fix: string): Promise<void> {
    if ((await this.#read(tx))?.consumer === undefined) return;
    throw new KanthorQError(
      'SCHEDULE_DECLARED',
      `The schedule ${quote(this.name)} is unchanged, because a running app declares it with @Schedule. ${fix}`,
    );
  }

  #notFound(): KanthorQError {
    return new KanthorQError(
      'SCHEDULE_NOT_FOUND',
      `There is no schedule ${quote(this.name)}. One is created by set() or @Schedule, and "kanthorq schedules list" shows them all.`,
    );
  }
}
