import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Contender, crash, type Setup, type Worker } from '../contenders/contender.js';
import { type Body, now } from '../events.js';
import type { Usage } from './server-usage.js';
import { type Seen, Tally } from './tally.js';

export interface WorkerPlan {
  events: number;
  /** Milliseconds that each handler waits. */
  handlerTime?: number;
  recordLatency?: boolean;
  recordCalls?: boolean;
}

/** One call of the handler. */
export interface HandlerCall {
  key: number;
  start: number;
  end: number;
}

export interface WorkerReport {
  seen: Seen;
  repeated: number;
  outOfOrder: number;
  /** Milliseconds from send to handler, by event number. */
  latencies: Float64Array;
  calls: HandlerCall[];
  peakMegabytes: number;
}

function peakMegabytes(): number {
  // On Linux, maxRSS starts from the parent's size at the fork.
  const status = process.platform === 'linux' ? fs.readFileSync('/proc/self/status', 'utf8') : '';
  const kibibytes = Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS);
  return (kibibytes * 1024) / 1e6;
}

/** The handler, the same for every contender. Runs in a child process. */
export class WorkerRole {
  private worker!: Worker;
  private tally!: Tally;
  private latencies!: Float64Array;
  private readonly calls: HandlerCall[] = [];
  private started: boolean = false;
  private goal?: { count: number; reached(): void };

  constructor(
    private readonly contender: Contender,
    private readonly setup: Setup,
  ) {}

  async open({ events, handlerTime, recordLatency, recordCalls }: WorkerPlan): Promise<void> {
    const { consumers = 1, ordered, projection } = this.setup.workload;
    this.tally = new Tally(consumers, events, Boolean(ordered || projection));
    this.latencies = new Float64Array(recordLatency ? events : 0);
    this.worker = await this.contender.openWorker((body, consumer) => {
      if (!this.started) crash(new Error('An event was handled before the clock started.'));
      if (recordLatency) this.latencies[body.n] ||= now() - body.sentAt;
      const start = recordCalls ? now() : undefined;
      if (!handlerTime) return this.record(body, consumer, start);
      return sleep(handlerTime).then(() => this.record(body, consumer, start));
    });
  }

  /** Returns the moment it began. */
  async start(): Promise<number> {
    const startedAt = now();
    this.started = true;
    await this.worker.start();
    return startedAt;
  }

  /** Returns how many events are handled: as soon as that is `count`, or else after `timeout`. */
  async awaitHandled(count: number, timeout: number): Promise<number> {
    if (this.tally.distinct < count) {
      await Promise.race([new Promise<void>((reached) => (this.goal = { count, reached })), sleep(timeout)]);
    }
    return this.tally.distinct;
  }

  /** Returns the latency of each of these events once all have started, or after `timeout`, with 0 for the rest. */
  async awaitStarted(numbers: number[], timeout: number): Promise<number[]> {
    const until = now() + timeout;
    while (numbers.some((n) => this.latencies[n] === 0) && now() < until) await sleep(20);
    return numbers.map((n) => this.latencies[n]!);
  }

  usage(): Usage {
    const { user, system } = process.cpuUsage();
    return { processorTime: (user + system) / 1000, megabytes: process.memoryUsage.rss() / 1e6 };
  }

  /** Returns the milliseconds that reading the statistics of every consumer takes. */
  async timeStats(): Promise<number> {
    const started = now();
    const covered = await this.worker.stats?.();
    if (covered !== this.tally.seen.length) throw new Error(`The statistics cover ${covered} consumers.`);
    return now() - started;
  }

  async awaitFlushed(timeout: number): Promise<void> {
    await Promise.race([this.worker.flushed?.(this.tally.distinct), sleep(timeout)]);
  }

  async close(): Promise<WorkerReport> {
    await this.worker.close();
    const { seen, repeated, outOfOrder } = this.tally;
    const { latencies, calls } = this;
    return { seen, repeated, outOfOrder, latencies, calls, peakMegabytes: peakMegabytes() };
  }

  private record(body: Body, consumer: number, start: number | undefined): void {
    if (start !== undefined) this.calls.push({ key: body.key, start, end: now() });
    this.tally.record(body, consumer);
    if (this.tally.distinct === this.goal?.count) this.goal.reached();
  }
}
