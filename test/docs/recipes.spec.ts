// The recipes that need processes of their own are in test/packaging/getting-started.spec.ts.
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Type } from '@nestjs/common';
import { KanthorQ, KanthorQModule, TaskState } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { boot, compile, typeOrm } from '../nestjs/app.js';
import { gate, range, sandbox, stateOf } from '../support/harness.js';
import { runExample } from './run-example.js';

const recipe = (heading: string, given: Record<string, unknown>) =>
  runExample('docs/recipes.md', heading, given);

async function serve(controller: Type) {
  const imports = [KanthorQModule.forRoot(sandbox().options)];
  const app = (await compile({ imports, controllers: [controller] })).createNestApplication({
    logger: false,
  });
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const headers = { 'content-type': 'application/json' };
  return {
    q: app.get(KanthorQ),
    get: async (path: string) => (await fetch(url + path)).json(),
    post: (path: string, body = {}) =>
      fetch(url + path, { method: 'POST', headers, body: JSON.stringify(body) }),
  };
}

it('handles a webhook once, however often it comes', async () => {
  const markPaid = vi.fn();
  const { Webhooks } = await recipe('Handle a webhook once', { markPaid });
  const { q, post } = await serve(Webhooks);
  const deliver = async (id: string) =>
    (await post('/webhooks/payments', { id, invoice: `of ${id}` })).status;

  expect(await Promise.all(['a', 'a', 'a'].map(deliver))).toEqual([204, 204, 204]);
  await q.drain();
  expect(await Promise.all(['a', 'b'].map(deliver))).toEqual([204, 204]);
  await q.drain();
  expect(markPaid.mock.calls).toEqual([['of a'], ['of b']]);
});

it('moves and cancels reminders, with their transactions', async () => {
  const reminded: string[] = [];
  const { Reminders } = await recipe('Move or cancel a reminder', {
    remind: (id: string) => reminded.push(id),
  });
  const { app, q } = await boot({ imports: [typeOrm()], providers: [Reminders] });
  const [db, reminders] = [app.get(DataSource), app.get(Reminders)];
  const tomorrow = new Date(Date.now() + 86_400_000);
  for (const id of ['moved', 'cancelled', 'kept'])
    await db.transaction((tx) => reminders.set(tx, id, tomorrow));
  await q.drain();

  await db.transaction((tx) => reminders.set(tx, 'moved', new Date(0)));
  await db.transaction((tx) => reminders.cancel(tx, 'cancelled'));
  const undone = db.transaction(async (tx) => {
    await reminders.cancel(tx, 'kept');
    throw new Error('undo');
  });
  await expect(undone).rejects.toThrow('undo');

  await q.drain();
  expect(reminded).toEqual(['moved']);
  await q.drain({ delayed: true });
  expect(reminded).toEqual(['moved', 'kept']);
});

it('schedules the report for three at night in Berlin', async () => {
  const sendReport = vi.fn();
  const { Reports } = await recipe('Run a nightly report', { sendReport });
  const { q } = await boot({ providers: [Reports] }, { runSchedules: false });
  const schedule = q.schedule('reports_nightly');

  const next = new Date((await schedule.get())!.nextAt!);
  expect(next.toLocaleTimeString('de', { timeZone: 'Europe/Berlin' })).toBe('03:00:00');
  await schedule.trigger();
  await q.drain();
  expect(sendReport.mock.calls).toEqual([[new Date((await schedule.get())!.lastAt!)]]);
});

it('leaves an API alone for as long as its 429 asks, and spends no retry', async () => {
  const calls: number[] = [];
  const crm = http.createServer((_request, response) => {
    response.writeHead(calls.push(Date.now()) === 1 ? 429 : 200, { 'retry-after': '1' }).end();
  });
  await once(crm.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void crm.close());
  const CRM_URL = `http://127.0.0.1:${(crm.address() as AddressInfo).port}`;
  const { Crm } = await recipe('Call a rate-limited API', { CRM_URL });
  const { q, deliver } = await boot({ providers: [Crm] });

  const ids = [await deliver(1, 'contact.changed'), await deliver(2, 'contact.changed')];
  for (const id of ids)
    expect(await q.tasks('crm').waitFor(id)).toMatchObject({ state: TaskState.Completed, retryCount: 0 });
  expect(calls).toHaveLength(3);
  expect(calls[1]! - calls[0]!).toBeGreaterThanOrEqual(1000);
});

it('sends a reset before the newsletters that wait', async () => {
  const [sent, slow] = [[] as unknown[], gate()];
  const sendMail = (mail: unknown) => sent.push(mail) && slow.opened;
  const { Mail } = await recipe('Send urgent mail before bulk', { sendMail });
  const { q, publisher } = await boot({ providers: [Mail] });

  await publisher.send(range(50).map((body) => ({ subject: 'mail.newsletter', body })));
  await expect.poll(() => sent).toHaveLength(2);
  const [id] = await publisher.send({ subject: 'mail.reset', body: 'reset' });
  await stateOf(q, id, 'mail_send').toBe(TaskState.Available);
  slow.open();
  await q.drain();
  expect(sent).toHaveLength(51);
  expect(sent.slice(2, 4)).toContain('reset');
});

it('lets a small tenant pass a large one', async () => {
  const [started, slow] = [[] as string[], gate()];
  const importFile = (file: string) => started.push(file) && slow.opened;
  const { Imports } = await recipe('Be fair to tenants', { importFile });
  const { app, q } = await boot({ providers: [Imports] });

  await app.get(Imports).request('large', Array(40).fill('large'));
  await app.get(Imports).request('small', ['small']);
  await expect.poll(() => started.toSorted()).toEqual(['large', 'large', 'small']);
  slow.open();
  await q.drain();
  expect(started).toHaveLength(41);
});

it("shows an export's progress, and then its result", async () => {
  const lastPage = gate();
  async function* exportPages() {
    yield { page: 1, of: 2 };
    await lastPage.opened;
    yield { page: 2, of: 2 };
  }
  const { Exports } = await recipe("Show an export's progress", { exportPages });
  const { q, get, post } = await serve(Exports);

  const { id } = (await (await post('/exports')).json()) as { id: string };
  await expect.poll(() => get(`/exports/${id}`)).toEqual({ state: 'Running', progress: { page: 1, of: 2 } });
  lastPage.open();
  await q.tasks('exports').waitFor(id);
  expect(await get(`/exports/${id}`)).toMatchObject({ state: 'Completed', url: `/downloads/${id}.csv` });
});

it('alerts once when the retries are spent', async () => {
  const [charge, page] = [vi.fn().mockRejectedValue(new Error('Card declined')), vi.fn()];
  const { Billing } = await recipe('Alert on dead letters', { charge, page });
  const { q, deliver } = await boot({ providers: [Billing] });

  const id = await deliver({}, 'invoice.due');
  await q.drain({ delayed: true });
  expect(charge).toHaveBeenCalledTimes(4);
  expect(page.mock.calls).toEqual([[`billing_collect gave up on ${id}: Card declined`]]);
});
