// Runs seeded random operations against real consumers, and records what the checks need to know.
import { createHash } from 'node:crypto';
import { type KanthorQ, type Message, type SubscribeOptions } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { aborted, databaseUrl, range, sandbox } from '../support/harness.js';

/** A number from 0 to below `limit` that depends on nothing but its arguments. */
function roll(limit: number, ...inputs: unknown[]) {
  return createHash('sha256').update(JSON.stringify(inputs)).digest().readUInt32BE() % limit;
}

/** Epoch milliseconds before and after something happened. The tests share a clock with their database. */
export interface Span {
  from: number;
  to: number;
}

export interface Sent {
  id: string;
  subject: string;
  key: string;
  delay: number;
  sent: Span;
  committedAt?: number;
}

/** A handler's run whose effect was committed. So its claim held from `start` to `end`, by the monotonic clock. */
export interface Effect {
  id: string;
  round: number;
  start: number;
  end: number;
  startedAt: number;
}

export interface Watched {
  name: string;
  options: Partial<SubscribeOptions>;
  /** Each replay begins a round. */
  rounds: Span[];
  /** Of the present round. */
  resumed: Map<string, Span>;
  cancelled: Map<string, number>;
  effects: Effect[];
  starts: number[];
}

/** A wide worker also takes the subject "b". Deploys go back and forth between the two. */
const FILTERS = [
  ['a', 'urgent'],
  ['a', 'urgent', 'b'],
];

export class World {
  readonly box = sandbox();
  readonly sent: Sent[] = [];
  readonly delivered = new Set<string>();
  readonly consumers: Watched[];
  /** Runs that began after their task's cancel had returned, and took effect. */
  readonly despiteCancel: string[] = [];
  q!: KanthorQ;
  private readonly pool = new pg.Pool({ connectionString: databaseUrl, max: 6 });
  private readonly workers: KanthorQ[] = [];
  private readonly open: { tx: pg.Client; events: Sent[]; cancels: [Watched, string][] }[] = [];
  private readonly committing = new Set<Promise<unknown>>();
  private replaying: Promise<unknown> | undefined;
  private calm = false;

  constructor(
    private readonly seed: number,
    consumers: Record<string, Partial<SubscribeOptions>>,
  ) {
    onTestFinished(() => this.pool.end());
    this.consumers = Object.entries(consumers).map(([name, options]) => ({
      name,
      options,
      rounds: [{ from: 0, to: 0 }],
      resumed: new Map(),
      cancelled: new Map(),
      effects: [],
      starts: [],
    }));
  }

  get committed() {
    return this.sent.filter(({ committedAt }) => committedAt !== undefined);
  }

  async run(steps: number) {
    this.q = await this.box.connect({ logger: false });
    await this.box.query(
      `CREATE TABLE ${this.box.schema}.effects (n serial, consumer text, round int, id text)`,
    );
    for (const version of [1, 0]) await this.startWorker(version);
    for (const step of range(steps)) await this.step(step);
    for (const { tx } of this.open) await tx.query('ROLLBACK');

    // Every task ends, and those that were given up on can be made to complete.
    await this.startWorker(1);
    await this.cameToRest();
    this.calm = true;
    for (const consumer of this.consumers) await this.resume(consumer, this.committed);
    await this.cameToRest();
    await Promise.all(this.committing);
  }

  private async step(step: number) {
    const pick = (limit: number, ...what: unknown[]) => roll(limit, this.seed, step, ...what);
    const choice = pick(100);
    const consumer = this.consumers[pick(this.consumers.length, 'consumer')]!;
    const some = (events: Sent[]) => events.slice(-8).filter((_, n) => pick(3, n) === 0);
    const transaction = this.open[pick(Math.max(1, this.open.length), 'which')];
    if (choice < 36) {
      for (const event of await this.send(step)) event.committedAt = Date.now();
    } else if (choice < 50 && this.open.length < 3) {
      const tx = await this.box.begin();
      const events = await this.send(step, tx);
      await tx.query('SAVEPOINT s');
      await this.send(step + 0.5, tx);
      await tx.query('ROLLBACK TO s');
      const ids = choice < 42 ? some([...this.committed, ...events]).map(({ id }) => id) : [];
      const { changed } = await this.q.tasks(consumer.name).cancel(ids, { tx });
      this.open.push({ tx, events, cancels: changed.map((id) => [consumer, id]) });
    } else if (choice < 68 && transaction) {
      this.open.splice(this.open.indexOf(transaction), 1);
      await transaction.tx.query(choice < 63 ? 'COMMIT' : 'ROLLBACK');
      if (choice < 63) for (const event of transaction.events) event.committedAt = Date.now();
      if (choice < 63) for (const [{ cancelled }, id] of transaction.cancels) cancelled.set(id, Date.now());
      await transaction.tx.end();
    } else if (choice < 80) {
      await this.cancel(consumer, some(this.committed));
    } else if (choice < 90) {
      await this.resume(consumer, this.committed.slice(-40));
    } else if (choice < 93) {
      await this.replay(consumer);
    } else {
      await this.workers.splice(pick(2, 'worker'), 1)[0]!.close();
      await this.startWorker(pick(2, 'version'));
    }
  }

  private async send(step: number, tx?: pg.Client) {
    const events = range(1 + roll(4, this.seed, step, 'count')).map((n) => {
      const pick = (limit: number, what: string) => roll(limit, this.seed, step, n, what);
      const subject = ['b', 'urgent'][pick(6, 'subject')] ?? 'a';
      // Ids that say nothing about order. What was set aside joins its line late, so "b" has keys of its own.
      const key = `${subject === 'b' ? 'b' : 'k'}${pick(subject === 'b' ? 2 : 5, 'key')}`;
      return {
        id: `${pick(1000, 'id')}-${step}-${n}`,
        subject,
        key,
        delay: pick(4, 'delayed') ? 0 : pick(150, 'delay'),
      };
    });
    const from = Date.now();
    await this.q.publisher().send(
      events.map((event) => ({ ...event, body: 0 })),
      { tx },
    );
    const sent = events.map((event): Sent => ({ ...event, sent: { from, to: Date.now() } }));
    this.sent.push(...sent);
    return sent;
  }

  private async cancel(consumer: Watched, events: Sent[]) {
    const tasks = this.q.tasks(consumer.name);
    const { changed, unchanged } = await tasks.cancel(events.map(({ id }) => id));
    for (const id of changed) consumer.cancelled.set(id, Date.now());
    for (const id of unchanged)
      expect((await tasks.get(id))?.finalizedAt, `${id} was not cancelled`).toBeDefined();
  }

  private async resume(consumer: Watched, events: Sent[]) {
    for (const { id } of events) consumer.cancelled.delete(id);
    const from = Date.now();
    const { changed } = await this.q.tasks(consumer.name).resume(events.map(({ id }) => id));
    for (const id of changed) consumer.resumed.set(id, { from, to: Date.now() });
  }

  /** No transaction spans a replay, so that each effect belongs to one round. */
  private replay(consumer: Watched) {
    return (this.replaying = Promise.allSettled(this.committing).then(async () => {
      const from = Date.now();
      consumer.cancelled.clear();
      await this.q.consumer(consumer.name).replay({ from: 'beginning' });
      consumer.rounds.push({ from, to: Date.now() });
      consumer.resumed.clear();
      this.replaying = undefined;
    }));
  }

  private async startWorker(version: number) {
    const worker = await this.box.connect({ shutdownTimeout: 20, logger: false });
    this.workers.push(worker);
    for (const consumer of this.consumers) {
      const limits = { attemptMax: 2, backoff: 5, visibilityTimeout: 1001, concurrency: 3, batchSize: 7 };
      await worker.subscribe(
        { consumer: consumer.name, subjects: FILTERS[version]!, ...limits, ...consumer.options },
        (given) => this.handle(consumer, [given].flat()),
      );
    }
  }

  private async handle(consumer: Watched, messages: Message[]) {
    const run = { start: performance.now(), startedAt: Date.now() };
    const [first] = messages as [Message];
    consumer.starts.push(run.start);
    for (const { event } of messages) this.delivered.add(event.id);
    const fate = this.calm
      ? 199
      : roll(200, this.seed, consumer.name, first.event.id, first.task.attemptCount);
    if (fate < 1) return aborted(first.signal);
    if (fate < 30) throw new Error('planned');
    if (fate < 40) return Promise.all(messages.map(({ snooze }) => snooze(5)));
    while (this.replaying) await this.replaying;
    const work = this.applyEffects(consumer, messages, fate, run);
    this.committing.add(work);
    await work.finally(() => this.committing.delete(work));
    return first.event.id;
  }

  private async applyEffects(
    consumer: Watched,
    messages: Message[],
    fate: number,
    run: Pick<Effect, 'start' | 'startedAt'>,
  ) {
    const round = consumer.rounds.length - 1;
    const tx = await this.pool.connect();
    const write = async () => {
      for (const { event, ack } of messages) {
        await tx.query(`INSERT INTO ${this.box.schema}.effects VALUES (DEFAULT, $1, $2, $3)`, [
          consumer.name,
          round,
          event.id,
        ]);
        await ack({ tx });
      }
    };
    try {
      await tx.query('BEGIN; SAVEPOINT s');
      await write();
      // Some roll back, some go back to the savepoint and commit nothing, and some go back and try again.
      if (fate < 85) await tx.query(fate < 55 ? 'ROLLBACK; BEGIN' : 'ROLLBACK TO s');
      if (fate >= 65 && fate < 85) await write();
      const end = performance.now();
      await tx.query('COMMIT');
      for (const { event } of fate < 65 ? [] : messages) {
        consumer.effects.push({ id: event.id, round, end, ...run });
        if (run.startedAt > (consumer.cancelled.get(event.id) ?? Infinity)) this.despiteCancel.push(event.id);
      }
    } catch (error) {
      await tx.query('ROLLBACK');
      throw error;
    } finally {
      tx.release();
    }
  }

  private async cameToRest() {
    const unfinished = async () => {
      await Promise.all(this.workers.map((worker) => worker.drain()));
      return (await this.q.stats()).consumers.map(
        ({ lag, tasks }) => lag + tasks.available + tasks.running + tasks.retryable,
      );
    };
    await expect.poll(unfinished, { timeout: 45_000 }).toEqual(this.consumers.map(() => 0));
  }
}
