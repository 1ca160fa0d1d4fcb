import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  type ConnectOptions,
  type KanthorQ,
  MessageHandlerRegister,
  type SubscribeOptions,
} from 'nestjs-kanthorq/core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { bundle } from '../../apps/chaos/bundle.mjs';
import { query } from '../../apps/chaos/src/ledger.js';
import { Proxy } from '../../apps/chaos/src/proxy.js';
import { collect, databaseUrl, range, type sandbox } from '../support/harness.js';

export { query };
export type Box = ReturnType<typeof sandbox>;

export const QUICK = { workerTimeout: 2000, queryTimeout: 2000, pollInterval: 100 };

export const events = (count: number, from = 0) =>
  range(count).map((n) => ({ subject: 'a', body: from + n }));
export const distinct = (numbers: number[]) => [...new Set(numbers)].toSorted((a, b) => a - b);

export async function tasksOf(q: KanthorQ, consumer = 'worker') {
  return (await q.stats()).consumers.find(({ name }) => name === consumer)?.tasks;
}

/** A proxy in front of a server on loopback, for the running test. */
export async function proxied(url = databaseUrl) {
  const proxy = await Proxy.start(Number(new URL(url).port || 5432));
  onTestFinished(() => proxy.close());
  return { proxy, connection: proxy.route(url) };
}

/** The URL of a database that lasts for the running test. */
export async function newDatabase(options = '') {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  await query(databaseUrl, `CREATE DATABASE ${name} ${options}`);
  onTestFinished(() => query(databaseUrl, `DROP DATABASE ${name}`).then(() => {}));
  return { name, url: Object.assign(new URL(databaseUrl), { pathname: name }).href };
}

export interface WorkerSettings {
  connect: Partial<ConnectOptions>;
  subscribe?: Partial<SubscribeOptions>;
  behaviour: 'return' | 'hang' | 'crash on poison' | 'freeze before ack';
  /** Also runs the projection of `openView`, whose handler hangs. */
  project?: boolean;
  clockShift?: number;
  /** Sent before it subscribes. */
  send?: { subject: string; body: unknown; delay?: number }[];
}

/** Call once in a file. Returns how to start worker-process.ts. */
export function workerProcesses() {
  const out = fileURLToPath(new URL(`dist/${randomUUID()}`, import.meta.url));
  beforeAll(() => bundle([fileURLToPath(new URL('worker-process.ts', import.meta.url))], out));
  afterAll(() => fs.rmSync(out, { recursive: true, force: true }));
  return (box: Box, settings: WorkerSettings) => {
    const connect = { ...box.options, ...settings.connect, logger: false, telemetry: false };
    const child = fork(path.join(out, 'worker-process.js'), [JSON.stringify({ ...settings, connect })], {
      execArgv: [],
    });
    const said: unknown[] = [];
    child.on('message', (message) => said.push(message));
    onTestFinished(() => void child.kill('SIGKILL'));
    return { child, said, says: (message: unknown) => expect.poll(() => said).toContainEqual(message) };
  };
}

/** A store with a projection that keeps the data that it is handed. */
export async function openView(q: KanthorQ) {
  const seen: unknown[] = [];
  const store = await q.store('orders');
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 2 });
  const handlers = new MessageHandlerRegister().on(
    'note',
    ({ storedMessage }) => void seen.push(storedMessage.message.data),
  );
  return { store, seen, subscription: await merged.subscription({ name: 'view', handlers }) };
}

/** Uses every part of the engine once, in an empty schema. */
export async function exercise(box: Box, q: KanthorQ) {
  const startedAt = Date.now();
  const publisher = q.publisher('billing');
  const client = await box.client();
  const failed = new Set<number>();
  const seen = await collect(q, { stream: 'billing', ordered: true, backoff: 10 }, async ({ event, ack }) => {
    if (event.body % 50 === 0 && failed.size < failed.add(event.body).size) throw new Error('Once.');
    if (event.body !== 7) return;
    await client.query('BEGIN');
    await ack({ tx: client });
    await client.query('COMMIT');
  });

  const keyed = events(300).map((event) => ({
    ...event,
    key: `key-${event.body % 10}`,
    metadata: { n: event.body },
  }));
  const [firstId] = await publisher.send(keyed.slice(0, 100));
  const tx = await box.client();
  await tx.query('BEGIN');
  await publisher.send(keyed.slice(100), { tx });
  await tx.query('COMMIT');
  await tx.query('BEGIN');
  await publisher.send(events(5, 900), { tx });
  await tx.query('ROLLBACK');
  await publisher.send({ subject: 'a', body: 301, delay: 50 });
  const [parked] = await publisher.send({ subject: 'a', body: 302, delay: 3_600_000 });

  await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 301, available: 1, running: 0 });
  expect(distinct(seen.bodies())).toEqual([...range(300), 301]);
  expect(seen.bodies().filter((n) => n % 10 === 3)).toEqual(range(30).map((n) => n * 10 + 3));
  const task = await q.tasks('worker').get(firstId!);
  expect(task).toMatchObject({ attemptCount: 2, errors: [{ message: 'Once.' }] });
  expect(Math.abs(task!.createdAt - startedAt)).toBeLessThan(600_000);
  expect(await q.stream('billing').getEvent(firstId!)).toMatchObject({ body: 0, metadata: { n: 0 } });

  await q.tasks('worker').cancel([parked!]);
  await q.tasks('worker').resume([parked!]);
  await q.drain({ delayed: true });
  await expect.poll(seen.bodies).toContain(302);
  await q.consumer('worker').pause();
  await q.consumer('worker').resume();

  const view = await openView(q);
  await view.subscription.start();
  await view.store.write('order-1', { type: 'note', data: 1 }, { expectedVersion: 0 });
  await tx.query('BEGIN');
  expect(await view.store.write('order-1', { type: 'note', data: 2 }, { tx })).toMatchObject({ version: 2 });
  await tx.query('COMMIT');
  await expect.poll(() => view.seen).toEqual([1, 2]);

  await q.stream('billing').setRetention({ maxAge: 3_600_000 });
  await q.cleanUp();
  await seen.subscriber.stop();
  await q.consumer('worker').replay({ from: 'beginning' });
  await q.consumer('worker').delete();
  await view.subscription.delete();
  expect(box.logs.filter((line) => line.startsWith('error'))).toEqual([]);
}
