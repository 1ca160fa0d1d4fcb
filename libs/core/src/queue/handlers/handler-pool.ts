import { isPromiseLike } from '../../support/async.js';
import { Bag, type Slotted } from '../../support/bag.js';
import { detached } from '../../support/detached.js';
import { MAX_TIMER } from '../../support/rules.js';
import { MAX_WAIT } from '../claims/claim-request.js';
import type { SubscriberSettings } from '../consumers/subscribe-options.js';
import type { Outcome } from '../tasks/settle-tasks.js';
import type { Delivery, HandlerEnd } from './delivery.js';
import type { Invoke } from './invoke-handler.js';

/** One call of the handler: one delivery, or a batch of them. */
interface Job extends Slotted {
  deliveries: Delivery[];
  receivedAt: number;
}

/** Work is fetched ahead for about this long, at the rate at which handlers have lately finished. */
const HORIZON = 100;
/** After this long in one turn of the event loop, no more handlers start in it. */
const LONGEST_TURN = 50;

/** Runs a subscriber's handlers, keeps their time, and says how much more work it has room for. */
export class HandlerPool {
  /** How many deliveries have reached a handler. */
  started = 0;
  private waiting: (Job | undefined)[] = [];
  private next = 0;
  private readonly running = new Bag<Job>();
  private bytes = 0;
  private recentlyFinished = 0;
  private decayedAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private timerAt = Infinity;
  private filling = false;
  /** When the first handler started in this turn of the event loop. */
  private turnBegan: number | undefined;

  constructor(
    private readonly settings: SubscriberSettings,
    private readonly maxBytes: number,
    private readonly invoke: Invoke,
    private readonly onRoom: () => void,
  ) {}

  get idle(): boolean {
    return this.running.size === 0 && this.queued === 0;
  }

  /** Whether some handler has been running for a while. */
  get slow(): boolean {
    const time = performance.now();
    return this.running.toArray().some((job) => time - job.receivedAt > MAX_WAIT);
  }

  private get queued(): number {
    return this.waiting.length - this.next;
  }

  /** Slow handlers leave no room beyond the free slots, so that slow work spreads over processes. */
  room(roundTrip: number, fetchAhead: boolean): { limit: number; bytes: number } | undefined {
    const { concurrency, batchSize, batch } = this.settings;
    const bytes = this.maxBytes - this.bytes;
    const free = concurrency - this.running.size - this.queued;
    if (bytes <= 0) return undefined;
    if (batch || !fetchAhead)
      return free > 0 ? { limit: batch ? batchSize : Math.min(free, batchSize), bytes } : undefined;

    const time = performance.now();
    // A far database needs a longer horizon, or the handlers would wait on every pull.
    const horizon = Math.min(Math.max(HORIZON, 3 * roundTrip), MAX_WAIT / 2);
    this.recentlyFinished *= Math.exp((this.decayedAt - time) / horizon);
    this.decayedAt = time;
    const ahead = Math.min(Math.max(0, Math.floor(this.recentlyFinished) - 1), 2 * batchSize);
    const limit = Math.min(free + ahead, batchSize);
    return limit > 0 && (free > 0 || limit >= ahead / 2) ? { limit, bytes } : undefined;
  }

  /** They start at the next `fill`. */
  add(deliveries: Delivery[], receivedAt: number): void {
    if (deliveries.length === 0) return;
    this.waiting = this.waiting.slice(this.next);
    this.next = 0;
    for (const delivery of deliveries) this.bytes += delivery.size;
    if (this.settings.batch) this.waiting.push({ deliveries, receivedAt, slot: -1 });
    else
      for (const delivery of deliveries) this.waiting.push({ deliveries: [delivery], receivedAt, slot: -1 });
    this.checkTimeAt(receivedAt + MAX_WAIT);
  }

  /** Starts handlers while there are free slots. */
  fill(): void {
    if (this.filling) return;
    this.filling = true;
    while (this.running.size < this.settings.concurrency && this.queued > 0) {
      const time = performance.now();
      if (!this.mayGoOn(time)) break;
      const job = this.takeNext();
      if (time - job.receivedAt > MAX_WAIT) this.handBack(job);
      else this.start(job, time);
    }
    this.filling = false;
  }

  /** The deliveries whose rows should be Running under this worker's claims. */
  held(): Delivery[] {
    return [...this.running.toArray(), ...this.waiting.slice(this.next)].flatMap(
      (job) => job?.deliveries.filter((delivery) => delivery.held) ?? [],
    );
  }

  handBackWaiting(): void {
    while (this.queued > 0) this.handBack(this.takeNext());
  }

  /** Gives up on the running handlers, and on keeping time. */
  interruptAll(reason: Error, outcome: Outcome): void {
    clearTimeout(this.timer);
    this.timerAt = -Infinity;
    for (const job of this.running.toArray()) {
      for (const delivery of job.deliveries) delivery.interrupt(reason, outcome);
      this.vacate(job);
    }
  }

  /** Handlers that never wait would follow each other without a break, and starve the heartbeat and the acks. */
  private mayGoOn(time: number): boolean {
    if (this.turnBegan !== undefined) return time - this.turnBegan < LONGEST_TURN;
    this.turnBegan = time;
    setImmediate(() => {
      this.turnBegan = undefined;
      this.fill();
    });
    return true;
  }

  private takeNext(): Job {
    const job = this.waiting[this.next] as Job;
    // Forgotten at once, so that its bodies can be collected.
    this.waiting[this.next++] = undefined;
    return job;
  }

  private start(job: Job, time: number): void {
    this.running.add(job);
    for (const delivery of job.deliveries) {
      delivery.start(time);
      this.checkTimeAt(delivery.deadline);
    }
    this.started += job.deliveries.length;
    const shared = job.deliveries.length > 1;
    try {
      const result = detached(() => this.invoke(job.deliveries));
      if (isPromiseLike(result)) {
        Promise.resolve(result).then(
          () => this.end(job, undefined),
          (error: unknown) => this.end(job, { error, shared }),
        );
        return;
      }
    } catch (error) {
      return this.end(job, { error, shared });
    }
    this.end(job, undefined);
  }

  private end(job: Job, end: HandlerEnd): void {
    if (!this.running.has(job)) return;
    const time = performance.now();
    for (const delivery of job.deliveries) delivery.finish(end, time);
    this.recentlyFinished++;
    this.vacate(job);
    this.fill();
  }

  private handBack(job: Job): void {
    for (const delivery of job.deliveries) delivery.skip();
    this.vacate(job);
  }

  private vacate(job: Job): void {
    this.running.delete(job);
    for (const delivery of job.deliveries) this.bytes -= delivery.size;
    this.onRoom();
  }

  /** One timer serves every job. */
  private checkTimeAt(time: number): void {
    if (time >= this.timerAt) return;
    clearTimeout(this.timer);
    this.timerAt = time;
    this.timer = setTimeout(() => this.checkTime(), Math.min(time - performance.now() + 1, MAX_TIMER));
  }

  private checkTime(): void {
    const time = performance.now();
    this.timerAt = Infinity;
    for (const job of this.running.toArray()) {
      for (const delivery of job.deliveries) {
        if (delivery.deadline > time) this.checkTimeAt(delivery.deadline);
        else delivery.timeOut();
      }
      // A handler that ignores its signal must not keep its slot for ever.
      if (job.deliveries.every((delivery) => delivery.deadline <= time)) this.vacate(job);
    }
    while (time - (this.waiting[this.next]?.receivedAt ?? time) > MAX_WAIT) this.handBack(this.takeNext());
    this.checkTimeAt((this.waiting[this.next]?.receivedAt ?? Infinity) + MAX_WAIT);
    this.fill();
  }
}
