import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Test } from '@nestjs/testing';
import { KanthorQModule, MessageHandlerRegister, TaskState } from 'nestjs-kanthorq';
import { type DashboardOptions, KanthorQDashboardModule } from 'nestjs-kanthorq/dashboard';
import type { Browser, Locator } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { collect, range, setUp, stateOf } from '../support/harness.js';
import { launchChromium } from './dashboard-browser.js';

let browser: Browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());

const text = (locator: Locator) => expect.poll(() => locator.innerText());

/** An app with a dashboard, and a page. A script error, a breach of the policy or a foreign request fails the test. */
async function mount(options: DashboardOptions = {}) {
  const { q, box, publisher } = await setUp();
  const imports = [
    KanthorQModule.forRoot(box.options),
    KanthorQDashboardModule.forRoot({ unguarded: true, ...options }),
  ];
  const app = (await Test.createTestingModule({ imports }).compile()).createNestApplication({
    logger: false,
    forceCloseConnections: true,
  });
  app.setGlobalPrefix('api').enableCors({ origin: true, credentials: true });
  await app.listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/api/kanthorq`;
  const page = await browser.newPage({ colorScheme: 'light' });
  const problems: string[] = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on(
    'console',
    (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    await app.close();
    expect(problems).toEqual([]);
  });
  const button = (name: string) => page.getByRole('button', { name, exact: true });
  return {
    ...{ q, publisher, page, url, button },
    main: page.locator('main'),
    open: (view = '') => page.goto(`${url}#/${view}`),
    confirm: (name: string) => page.getByRole('dialog').getByRole('button', { name }).click(),
  };
}

async function mountWithFailures(options?: DashboardOptions, count = 3) {
  const parts = await mount(options);
  const mailer = { broken: true };
  await collect(parts.q, { attemptMax: 0 }, () => mailer.broken && Promise.reject(new Error('SMTP is down')));
  await parts.publisher.send(
    range(count).map((n) => ({ id: `e${n}`, subject: 'order.created', key: `order-${n}`, body: { n } })),
  );
  await parts.q.drain();
  mailer.broken = false;
  return parts;
}

it('finds an event, says why it failed, and retries it, by keyboard alone', async () => {
  const { q, page, main, open } = await mountWithFailures();
  await collect(q, { consumer: 'users', subjects: 'user.>' });
  const tabTo = async (label: string) => {
    const focused = () => page.locator(':focus').innerText();
    for (let presses = 0; presses < 40 && (await focused()) !== label; presses++)
      await page.keyboard.press('Tab');
    expect(await focused()).toBe(label);
    await page.keyboard.press('Enter');
  };
  await open();
  await text(main).toContain('worker');
  await page.keyboard.press('/');
  await page.keyboard.type('order-1\n');
  await text(main).toContain('{"n":1}');
  await tabTo('e1');
  await text(main).toMatch(/"n": 1.*worker\s+discarded.*SMTP is down.*Filtered out by users/s);
  await tabTo('Retry');
  await text(main).toMatch(/worker\s+completed/);

  expect(page.url()).toMatch(/#\/event\?stream=default&id=e1$/);
  await page.reload();
  await text(main).toContain('"n": 1');
});

it('retries a task that waits for its backoff', async () => {
  const { q, publisher, main, open, button } = await mount();
  await collect(
    q,
    { backoff: 600_000 },
    ({ task }) => task.attemptCount === 1 && Promise.reject(new Error('down')),
  );
  await publisher.send({ id: 'e1', subject: 's', body: 0 });
  await open('event?stream=default&id=e1');
  await button('Retry now').click();
  await text(main).toMatch(/worker\s+completed/);
});

it('pages through tasks, and retries some and then all', async () => {
  const { q, page, main, open, button, confirm } = await mountWithFailures({}, 60);
  await open();
  await page.getByRole('link', { name: '60 discarded in worker' }).click();
  await page.getByRole('link', { name: 'Next page' }).click();
  await expect.poll(() => page.locator('tbody tr').count()).toBe(10);
  await page.getByLabel('Select all').check();
  await button('Retry').click();
  await text(page.getByRole('status')).toBe('Resumed 10 tasks.');
  await button('Retry all').click();
  await confirm('Retry all');
  await text(page.getByRole('status')).toBe('Resumed 50 tasks.');
  await text(main).toContain('No discarded tasks');
  await expect.poll(async () => (await q.stats()).consumers[0]!.tasks.completed).toBe(60);
});

it('cancels, pauses and replays, asking first where it matters', async () => {
  const { q, publisher, page, main, open, button, confirm } = await mountWithFailures();
  await publisher.send({ id: 'later', subject: 's', body: 0, delay: 600_000 });
  await open('event?id=later');
  await button('Cancel').click();
  await page.getByRole('dialog').waitFor();
  await page.keyboard.press('Escape');
  await page.locator('dialog').waitFor({ state: 'detached' });
  await stateOf(q, 'later').toBe(TaskState.Available);
  await button('Cancel').click();
  await confirm('Cancel');
  await stateOf(q, 'later').toBe(TaskState.Cancelled);

  await open('consumer?name=worker');
  await button('Pause').click();
  await confirm('Pause');
  await button('Replay').click();
  await page.getByLabel('Events created since').fill('2020-01-01T00:00');
  await confirm('Replay');
  await text(main).toMatch(/paused.*Lag\s+4/s);
  await button('Resume').click();
  await stateOf(q, 'e0').toBe(TaskState.Completed);
});

it('opens on what needs attention, with charts of the past, and dismisses a group of errors', async () => {
  const { q, page, main, open, button, confirm } = await mountWithFailures({}, 34);
  await q.history();
  await page.setViewportSize({ width: 390, height: 800 });
  await open();
  await text(page.locator('main section').first()).toMatch(
    /^Needs attention.*failing\s+worker.*34\s+SMTP is down/s,
  );
  const chart = page.getByRole('figure', { name: 'Outcomes' });
  await text(chart).toMatch(/Completed\s+0\s+Failed attempts\s+34/);
  await page.getByRole('link', { name: 'week' }).click();
  await expect.poll(() => chart.getByRole('img').getAttribute('viewBox')).toBe('0 0 168 100');
  const discarded = await page.getByRole('link', { name: '34 discarded in worker' }).boundingBox();
  expect(discarded!.x + discarded!.width).toBeLessThan(390);
  expect(await page.locator('.badge.good').count()).toBe(0);

  await button('Dismiss these').click();
  await confirm('Dismiss these');
  await text(page.getByRole('status')).toBe('Dismissed 34 tasks.');
  await text(main).toContain('Nothing needs attention');
});

it('shows reminders as scheduled, runs one, and cancels those that a filter matches', async () => {
  const { q, publisher, page, main, open, button, confirm } = await mount();
  await collect(q);
  await publisher.send(
    ['trial', 'renewal', 'renewal'].map((subject, n) => ({
      id: `e${n}`,
      subject,
      body: { n },
      delay: 3 * 3_600_000,
    })),
  );
  await q.drain();
  await open();
  await text(main).toContain('Nothing needs attention');
  await page.getByRole('link', { name: '3 scheduled in worker' }).click();
  await text(main).toMatch(/e0\s+trial\s+{"n":0}\s+in 3 h/);
  await button('Filter').click();
  await page.getByLabel('Subjects').fill('renewal');
  await button('Apply').click();
  await button('Cancel matching').click();
  await confirm('Cancel matching');
  await text(page.getByRole('status')).toBe('Cancelled 2 tasks.');
  await open('event?id=e0');
  await button('Run now').click();
  await confirm('Run now');
  await stateOf(q, 'e0').toBe(TaskState.Completed);
});

it('cancels the unread backlog of a paused consumer, and takes that back', async () => {
  const { q, publisher, page, open, button, confirm } = await mount();
  await collect(q);
  await q.consumer('worker').pause();
  await publisher.send(range(3).map((body) => ({ subject: 'a', body })));
  await open('consumer?name=worker&state=waiting');
  await button('Cancel all').click();
  await text(page.getByRole('dialog')).toContain('3 events that it has yet to read');
  await confirm('Cancel all');
  await text(page.getByRole('status')).toBe('Cancelled 3 tasks.');
  await open('consumer?name=worker&state=cancelled');
  await button('Retry all').click();
  await confirm('Retry all');
  await text(page.getByRole('status')).toBe('Resumed 3 tasks.');
});

it('triggers, pauses and deletes a schedule', async () => {
  const { q, main, open, button, confirm } = await mount();
  const seen = await collect(q);
  await q.schedule('nightly').set({ cron: '0 3 1 1 *', event: { subject: 'report', body: 1 } });
  await open('schedules');
  await button('Trigger').click();
  await confirm('Trigger');
  await seen.reach(1);
  await button('Pause').click();
  await text(main).toMatch(/nightly.*paused/s);
  await button('Delete').click();
  await confirm('Delete');
  await text(main).toContain('No schedules yet');
});

it('shows entity streams, and skips the message at which a projection is stuck', async () => {
  const { q, page, main, open, button, confirm } = await mount();
  const store = await q.store('orders');
  await store.write(
    'order-1',
    ['created', 'paid'].map((type) => ({ type, data: {} })),
  );
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['order-%'] });
  const handlers = new MessageHandlerRegister().on('created', () =>
    Promise.reject(new Error('No such table')),
  );
  await (await merged.subscription({ name: 'totals', handlers })).start();
  await open();
  await page.getByRole('link', { name: 'totals' }).first().click();
  await text(main).toMatch(/Partition 0\s+stuck.*No such table/s);
  await button('Skip').click();
  await confirm('Skip');
  await text(main).toMatch(/Skipped messages.*order-1 · created.*operator/s);
  await button('Reset').click();
  await confirm('Reset');
  await text(main).toMatch(/Partition 0\s+stuck/);
  await page.getByRole('link', { name: 'Entities' }).click();
  await page.getByRole('link', { name: 'order-1' }).click();
  await text(main).toMatch(/paid\s+2.*created\s+1/s);
});

it("shows users' text as text", async () => {
  const { q, publisher, page, main, open } = await mount();
  const markup = '</script><img id=x src=x onerror=alert(1)>&#?';
  await collect(q, { consumer: markup, attemptMax: 0 }, () => Promise.reject(new Error(markup)));
  await publisher.send({ id: markup, subject: 's', key: markup, metadata: { markup }, body: markup });
  await q.drain();
  await open();
  await page.getByRole('link', { name: markup, exact: true }).last().click();
  await page.locator('td').getByRole('link', { name: markup }).first().click();
  // The id, key, consumer, error, body and metadata.
  await expect.poll(async () => (await main.innerText()).split(markup).length - 1).toBe(6);
  expect(await page.locator('#x').count()).toBe(0);
});

it('offers no change when it is read-only', async () => {
  const { page, main, open } = await mountWithFailures({ readOnly: true });
  for (const view of ['consumer?name=worker&state=discarded', 'event?id=e0']) {
    await open(view);
    await text(main).toContain('SMTP is down');
    expect(await page.locator('main :is(button, input)').allInnerTexts()).toEqual(
      view.startsWith('event') ? [] : ['Filter'],
    );
  }
});

it('helps when there is nothing to show, a filter is wrong, or access ends', async () => {
  let allowed = true;
  const { page, main, open } = await mount({ guard: { canActivate: () => allowed } });
  const views = {
    '': /No consumers yet.*No projections yet/s,
    events: /kanthorq pub/,
    schedules: /No schedules yet/,
    entities: /No entity streams/,
    'find?text=nothing': /No event has this id/,
    'event?id=nothing': /does not hold this event/,
    'consumer?name=gone': /no consumer “gone”/,
    'events?subjects=a.>.b': /must be a subject filter/,
    nowhere: /no such page/,
  };
  for (const [view, expected] of Object.entries(views)) {
    await open(view);
    await text(main).toMatch(expected);
  }
  allowed = false;
  await text(page.getByRole('alert')).toContain('Sign in again');
  allowed = true;
  await text(page.getByRole('banner')).toContain('live');
});

it('follows the system between light and dark, and remembers a choice', async () => {
  const { page, open, button } = await mount();
  const background = expect.poll(() => page.evaluate('getComputedStyle(document.body).backgroundColor'));
  await open();
  await background.toBe('rgb(245, 246, 249)');
  await page.emulateMedia({ colorScheme: 'dark' });
  await background.toBe('rgb(14, 16, 21)');
  await button('Switch between light and dark').click();
  await page.reload();
  await background.toBe('rgb(245, 246, 249)');
});

it('does nothing for a page of another origin, though the app allows CORS', async () => {
  const { q, url } = await mountWithFailures();
  const other = createServer((_request, response) => response.end('another app')).listen(0, '127.0.0.1');
  await once(other, 'listening');
  const page = await browser.newPage();
  onTestFinished(() => page.close().then(() => void other.close()));
  await page.goto(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
  const status = await page.evaluate(async (address) => {
    const response = await fetch(address, {
      method: 'POST',
      credentials: 'include',
      headers: { 'x-kanthorq-dashboard': '1' },
    });
    return response.status;
  }, `${url}/pause?consumer=worker`);
  expect([status, (await q.consumers())[0]!.paused]).toEqual([403, false]);
});
