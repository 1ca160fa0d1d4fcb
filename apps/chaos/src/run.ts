import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { KanthorQ } from 'nestjs-kanthorq/core';
import { startPostgres } from '../../../.scripts/postgres.mjs';
import { check, type Verdict, type Violation } from './checker.js';
import { type Fault, FAULTS, thawWhenFrozen } from './faults.js';
import { Member } from './fleet.js';
import { count, LEDGER_TABLES, query, readLedger } from './ledger.js';
import { batchesFor, chance, modeOf } from './plan.js';
import { Proxy } from './proxy.js';

const HOUR = 3_600_000;
/** The consumers and subscriptions of all workers together. */
const READERS = 8;

export interface RunOptions {
  seed: number;
  events: number;
  faults: Fault[];
  /** Which build of the engine the processes run. */
  variant: 'intact' | 'fencing' | 'commit-log';
  /** Milliseconds. */
  timeLimit: number;
}

export interface Outcome extends Verdict {
  effects: number;
  logs: { level: string; text: string }[];
  seconds: number;
}

/** Waits until the condition has held that many times running. False if the deadline came first. */
async function waitFor(
  deadline: number,
  times: number,
  condition: () => boolean | Promise<boolean>,
): Promise<boolean> {
  for (let held = 0; performance.now() < deadline; await sleep(500)) {
    held = (await condition()) ? held + 1 : 0;
    if (held === times) return true;
  }
  return false;
}

/** The engine is asked only when to stop. If it is wrong about that, the checker finds events missing. */
async function drained(url: string, deadline: number): Promise<boolean> {
  const q = await KanthorQ.connect({ connection: url, migrate: false, logger: false, telemetry: false });
  const idle = async (): Promise<boolean> => {
    const readers = [...(await q.consumers()), ...(await q.subscriptions())];
    if (readers.length < READERS || readers.some(({ lag }) => lag > 0)) return false;
    const { consumers } = await q.stats();
    return consumers.every(({ tasks }) => tasks.available + tasks.running + tasks.retryable === 0);
  };
  try {
    return await waitFor(deadline, 4, idle);
  } finally {
    await q.close();
  }
}

export async function run({ seed, events, faults, variant, timeLimit }: RunOptions): Promise<Outcome> {
  const startedAt = performance.now();
  const deadline = startedAt + timeLimit;
  const postgres = await startPostgres({ settings: { max_connections: 300, max_wal_size: '256MB' } });
  const { url } = postgres;
  const proxy = await Proxy.start(postgres.port);
  const directory = path.join(postgres.directory, 'journals');
  fs.mkdirSync(directory);
  await query(url, LEDGER_TABLES);

  const start = (role: string, clockShift: number, lanes: number[] = []): Member =>
    new Member(fileURLToPath(new URL(`${variant}/${role}.js`, import.meta.url)), {
      url: proxy.route(url),
      seed,
      clockShift,
      directory,
      lanes,
    });
  const coreWorkers = [start('worker', -HOUR), start('worker', 0), start('worker', HOUR)];
  const nestWorkers = [start('nest-worker', -HOUR), start('nest-worker', HOUR)];
  const workers = [...coreWorkers, ...nestWorkers];
  const publishers = [start('publisher', -HOUR, [0, 1]), start('publisher', HOUR, [2, 3])];
  const members = [...workers, ...publishers];
  const killAll = (): void => members.forEach((member) => member.kill());
  // A frozen process would not notice that this one has gone.
  process.on('exit', killAll);
  workers.forEach(thawWhenFrozen);

  try {
    const batches = batchesFor(seed, events);
    await waitFor(deadline, 1, () => members.every(({ ready }) => ready));
    for (const [index, fault] of faults.entries()) {
      if (performance.now() > deadline) break;
      const pick = (among: Member[]): Member =>
        among[Math.floor(chance(seed, 'victim', index) * among.length)] as Member;
      // Each fault gets its share of the events, so that the last one strikes under load too.
      for (const publisher of publishers)
        publisher.tell({ type: 'allow', batches: Math.ceil((batches * (index + 1)) / (faults.length + 1)) });
      if (index === Math.floor(faults.length / 3))
        for (const worker of workers) worker.tell({ type: 'add consumer' });
      await sleep(50 + 400 * chance(seed, 'moment', index));
      console.log(`  ${((performance.now() - startedAt) / 1000).toFixed(1).padStart(6)} s  ${fault}`);
      await FAULTS[fault]({
        postgres,
        proxy,
        worker: pick(workers),
        coreWorker: pick(coreWorkers),
        nestWorkers,
        publisher: pick(publishers),
        query: (text) => query(url, text),
      });
      await sleep(500 + 2000 * chance(seed, 'calm', index));
    }
    for (const publisher of publishers) publisher.tell({ type: 'allow', batches });
    if (faults.length === 0) for (const worker of workers) worker.tell({ type: 'add consumer' });

    const commits = Array.from({ length: batches }, (_, batch) => modeOf(seed, batch)).filter(
      (mode) => mode !== 'rollback',
    ).length;
    const finished =
      (await waitFor(deadline, 1, async () => (await count(url, 'ledger.batches')) === commits)) &&
      (await drained(url, deadline));
    // A worker that is still frozen may yet do harm.
    for (const worker of workers) worker.signal('SIGCONT');
    await sleep(1500);
    killAll();

    const ledger = await readLedger(url, directory);
    const verdict = check(seed, batches, ledger);
    const troubles = members.flatMap(({ deaths }) =>
      deaths.map((how) => `A process ended by itself (${how})`),
    );
    if (!finished) troubles.push('The run reached its time limit');
    verdict.violations.push(...troubles.map((text): Violation => ({ kind: 'run', text })));
    const seconds = Math.round((performance.now() - startedAt) / 1000);
    return { ...verdict, effects: ledger.effects.length, logs: members.flatMap(({ logs }) => logs), seconds };
  } finally {
    killAll();
    proxy.close();
    await postgres.stop();
  }
}
