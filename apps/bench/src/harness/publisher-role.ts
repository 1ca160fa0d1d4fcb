import { setTimeout as sleep } from 'node:timers/promises';
import { type Contender, crash, type Producer, type Setup } from '../contenders/contender.js';
import { CREATE_ORDERS, INSERT_ORDER, orderValues } from '../contenders/orders.js';
import { type BenchEvent, makeEvent, now, type Shape } from '../events.js';
import { perSecond, range } from '../statistics.js';

export interface Load {
  inFlight: number;
  /** Milliseconds that fill the pools and warm the compiler, and count for nothing. */
  warmUp: number;
  duration: number;
}

export interface LoadResult {
  sent: number;
  rate: number;
}

/** Keeps a number of calls in flight. The rate counts those that finish after the warm-up. */
async function sustain(load: Load, send: (event: BenchEvent) => Promise<unknown>): Promise<LoadResult> {
  const from = now() + load.warmUp;
  const until = from + load.duration;
  let sent = 0;
  let counted = 0;
  async function lane(): Promise<void> {
    while (now() < until) {
      await send(makeEvent(sent++, {}));
      if (now() >= from) counted++;
    }
  }
  await Promise.all(range(load.inFlight).map(lane));
  return { sent, rate: perSecond(counted, now() - from) };
}

/** The ways to publish, the same for every contender. Runs in a child process. */
export class PublisherRole {
  private producer!: Producer;

  constructor(
    private readonly contender: Contender,
    private readonly setup: Setup,
  ) {}

  async open(install: boolean): Promise<void> {
    if (install) await this.contender.install();
    this.producer = await this.contender.openProducer();
  }

  /** One batch at a time. Returns the milliseconds it took. */
  async sendBatches(count: number, batchSize: number, shape: Shape): Promise<number> {
    const started = now();
    for (let first = 0; first < count; first += batchSize) {
      const size = Math.min(batchSize, count - first);
      await this.producer.sendBatch(range(size).map((index) => makeEvent(first + index, shape)));
    }
    return now() - started;
  }

  sendSingles(load: Load): Promise<LoadResult> {
    return sustain(load, (event) => this.producer.send(event));
  }

  /** Each transaction inserts an order and publishes one event. */
  async sendInTransactions(load: Load): Promise<LoadResult> {
    const { DataSource } = await import('typeorm');
    const db = new DataSource({ type: 'postgres', url: this.setup.postgresUrl, poolSize: load.inFlight });
    await db.initialize();
    await db.query(CREATE_ORDERS);
    const result = await sustain(load, (event) =>
      db.transaction(async (tx) => {
        await tx.query(INSERT_ORDER, orderValues(event.body));
        await this.producer.send(event, tx);
      }),
    );
    await db.destroy();
    return result;
  }

  /** Single sends on a timetable. None waits for the one before, so a stall cannot hide its own samples. */
  async sendPaced(count: number, gap: number, shape: Shape = {}, first: number = 0): Promise<void> {
    const pending = new Set<Promise<unknown>>();
    const started = now();
    for (let n = 0; n < count; n++) {
      // Up to half a gap of fixed jitter keeps the sends out of step with any poll.
      const wait = started + (n + ((n * 0.618) % 1) / 2) * gap - now();
      if (wait > 0) await sleep(wait);
      const sending: Promise<unknown> = this.producer
        .send(makeEvent(first + n, shape))
        .then(() => pending.delete(sending), crash);
      pending.add(sending);
    }
    await Promise.all(pending);
  }

  /**
   * Sets a daily schedule for each time, in epoch milliseconds, 32 at once. Its event counts as sent at that time.
   * Returns the milliseconds it took.
   */
  async setSchedules(times: number[]): Promise<number> {
    const started = now();
    const clockOffset = started - Date.now();
    const pending = times.entries();
    const lane = async (): Promise<void> => {
      for (const [n, time] of pending) {
        const at = new Date(time);
        const cron = `${at.getUTCSeconds()} ${at.getUTCMinutes()} ${at.getUTCHours()} * * *`;
        const event = makeEvent(n, {});
        event.body.sentAt = time + clockOffset;
        await this.producer.schedule!(`tenant-${n}`, cron, event);
      }
    };
    await Promise.all(range(32).map(lane));
    return now() - started;
  }

  close(): Promise<void> {
    return this.producer.close();
  }
}
