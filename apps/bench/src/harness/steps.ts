// The steps that scenarios are made of. Each checks its own outcome, so no figure comes from lost work.
import { setTimeout as sleep } from 'node:timers/promises';
import { isRare, now, type Shape } from '../events.js';
import { perSecond, range, sum } from '../statistics.js';
import type { Remote } from './remote.js';
import { checkHandled } from './tally.js';
import type { Trial } from './trial.js';
import type { HandlerCall, WorkerPlan, WorkerReport, WorkerRole } from './worker-role.js';

/** Milliseconds without progress after which a measurement fails. */
const PATIENCE: number = 60_000;

export interface Backlog {
  events: number;
  shape?: Shape;
  /** Events that were stored and finished earlier. */
  history?: number;
}

export interface Timed {
  milliseconds: number;
  /** Events a second. */
  rate: number;
  walPerEvent: number;
}

export async function checkStored(trial: Trial, expected: number): Promise<void> {
  const stored = await trial.inspector.countStored(trial.db);
  if (stored !== expected) throw new Error(`${expected} events were sent, but ${stored} are stored.`);
}

/** Publishes in batches, from a process that has ended by the time this returns. */
export async function publish(trial: Trial, backlog: Backlog, batchSize: number = 1000): Promise<Timed> {
  const { events, shape = {}, history = 0 } = backlog;
  trial.options.progress(`publishing ${events}`);
  const publisher = await trial.publisher();
  const [milliseconds, wal] = await trial.withWal(() =>
    publisher.call('sendBatches', events, batchSize, shape),
  );
  await publisher.call('close');
  await publisher.end();
  await checkStored(trial, history + events);
  return { milliseconds, rate: perSecond(events, milliseconds), walPerEvent: wal / events };
}

/** Gives the planner statistics, as autovacuum would within a minute. */
export async function analyze(trial: Trial): Promise<void> {
  await trial.db.query('ANALYZE');
}

async function awaitHandled(trial: Trial, workers: Remote<WorkerRole>[], tasks: number): Promise<void> {
  // A lone worker answers the moment it is done. Of several, none knows when all are.
  const interval = workers.length === 1 ? 500 : 20;
  let handled = 0;
  let progressedAt = now();
  while (handled < tasks) {
    const count = sum(
      await Promise.all(workers.map((worker) => worker.call('awaitHandled', tasks, interval))),
    );
    if (count > handled) progressedAt = now();
    if (now() - progressedAt > PATIENCE) throw new Error(`Handling stalled at ${count} of ${tasks} tasks.`);
    handled = count;
    trial.options.progress(`handled ${handled} of ${tasks}`);
  }
}

/** Returns when the first query that found every ack stored was sent: a query sees the data as of its start. */
async function awaitAcked(trial: Trial, acks: number): Promise<number> {
  const deadline = now() + PATIENCE;
  for (;;) {
    const askedAt = now();
    const unacked = await trial.inspector.countUnacked(trial.db, acks);
    if (unacked === 0) return askedAt;
    if (askedAt > deadline)
      throw new Error(`${acks} acks should be stored, but there are ${acks - unacked}.`);
    await sleep(2);
  }
}

/** Waits until every event is handled and its ack stored, then stops the workers and checks what they saw. */
export async function finish(
  trial: Trial,
  workers: Remote<WorkerRole>[],
  { events, shape = {}, history = 0 }: Backlog,
): Promise<{ finishedAt: number; reports: WorkerReport[] }> {
  const { consumers = 1, filter } = trial.options.workload;
  const tasks = consumers * (filter ? Math.floor(events / shape.rareEvery!) : events);
  await awaitHandled(trial, workers, tasks);
  await Promise.all(workers.map((worker) => worker.call('awaitFlushed', PATIENCE)));
  const finishedAt = await awaitAcked(trial, history + tasks);

  const reports = await stop(workers);
  checkHandled(
    reports.map(({ seen }) => seen),
    (n) => !filter || isRare(n, shape),
  );
  return { finishedAt, reports };
}

/** Stops workers, whether or not they have finished, and checks that they handled nothing twice or out of order. */
export async function stop(workers: Remote<WorkerRole>[]): Promise<WorkerReport[]> {
  const reports = await Promise.all(workers.map((worker) => worker.call('close')));
  await Promise.all(workers.map((worker) => worker.end()));
  const outOfOrder = sum(reports.map((report) => report.outOfOrder));
  if (outOfOrder > 0) throw new Error(`${outOfOrder} events overtook an earlier one of their key.`);
  const repeated = sum(reports.map((report) => report.repeated));
  if (repeated > 0) throw new Error(`${repeated} events were handled twice, though nothing failed.`);
  return reports;
}

/** Keeps single sends in flight for a fixed time after a warm-up, and checks that each was stored. */
export async function sendSingles(trial: Trial, inFlight: number): Promise<{ rate: number; events: number }> {
  const publisher = await trial.publisher();
  const load = { inFlight, warmUp: trial.size(1500, 500), duration: trial.size(2500, 500) };
  const { rate, sent: events } = await publisher.call('sendSingles', load);
  await publisher.call('close');
  await checkStored(trial, events);
  return { rate, events };
}

/** Times connected workers from their start until the last ack is stored. */
export async function drain(
  trial: Trial,
  backlog: Backlog,
  { processes = 1, ...plan }: { processes?: number } & Omit<WorkerPlan, 'events'> = {},
): Promise<Timed & { peakMegabytes: number; calls: HandlerCall[] }> {
  const { events } = backlog;
  const workers = await Promise.all(range(processes).map(() => trial.worker({ events, ...plan })));
  const [{ startedAt, finishedAt, reports }, wal] = await trial.withWal(async () => ({
    startedAt: Math.min(...(await Promise.all(workers.map((worker) => worker.call('start'))))),
    ...(await finish(trial, workers, backlog)),
  }));
  const milliseconds = finishedAt - startedAt;
  return {
    milliseconds,
    rate: perSecond(events, milliseconds),
    walPerEvent: wal / events,
    peakMegabytes: Math.max(...reports.map((report) => report.peakMegabytes)),
    calls: reports.flatMap((report) => report.calls),
  };
}

/** Sends an event every `gap` milliseconds to a running worker in another process. Returns each one's latency. */
export async function stream(
  trial: Trial,
  { events, gap }: { events: number; gap: number },
  meanwhile?: () => Promise<void>,
): Promise<number[]> {
  const publisher = await trial.publisher();
  const worker = await trial.worker({ events, recordLatency: true });
  await worker.call('start');
  // Time for the worker to find nothing to do, and settle down to wait.
  await sleep(300);
  trial.options.progress(`sending ${events}`);
  await Promise.all([publisher.call('sendPaced', events, gap), meanwhile?.()]);
  await publisher.call('close');
  const { reports } = await finish(trial, [worker], { events });
  return [...reports[0]!.latencies];
}
