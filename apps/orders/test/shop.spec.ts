import 'reflect-metadata';
import { get } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { KanthorQ } from 'nestjs-kanthorq';
import { drain, IsolatedSchema } from 'nestjs-kanthorq/testing';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { AppModule } from '../src/app.module.js';
import { DatabaseConfig } from '../src/database.module.js';
import { MailGateway } from '../src/mail/mail.gateway.js';

const schema = new IsolatedSchema();
const sendMail = vi.fn<MailGateway['send']>();
let app: INestApplication;

beforeEach(async () => {
  sendMail.mockReset();
  const module = await schema.compile(
    Test.createTestingModule({ imports: [AppModule] })
      // The shop's own tables go there too, and are dropped with it.
      .overrideProvider(DatabaseConfig)
      .useValue({ url: process.env.DATABASE_URL, schema: schema.name })
      .overrideProvider(MailGateway)
      .useValue({ send: sendMail }),
    // Only `trigger` fires a schedule, even if the test runs at six in the morning.
    { runSchedules: false },
  );
  app = module.createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  await request('PUT', '/stock', { sku: 'tea', stock: 5 });
});

afterEach(async () => {
  await app?.close();
  await schema.drop();
});

async function request(method: string, path: string, body?: object) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch((await app.getUrl()) + path, { method, headers, body: JSON.stringify(body) });
  return { status: response.status, body: (await response.json().catch(() => undefined)) as any };
}

function order(quantity: number) {
  return request('POST', '/orders', { email: 'customer@example.com', sku: 'tea', quantity });
}

it('confirms an order and opens its shipment', async () => {
  const { body: placed } = await order(2);
  await drain(app);

  expect(sendMail).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ to: 'customer@example.com' }));
  expect(await request('GET', `/orders/${placed.id}`)).toEqual({ status: 200, body: placed });
  expect((await request('GET', `/orders/${placed.id}/shipment`)).body).toMatchObject({
    status: 'open',
    contents: '2 x tea',
  });
});

it('tells nobody of an order that is out of stock, or invalid', async () => {
  expect((await order(6)).status).toBe(409);
  expect((await order(-1)).status).toBe(400);
  await drain(app);

  expect(sendMail).not.toHaveBeenCalled();
  expect(await app.get(KanthorQ).tasks('shop_shipping_service_open').list()).toEqual([]);
});

it('retries a mail that fails', async () => {
  sendMail.mockRejectedValueOnce(new Error('busy')).mockRejectedValueOnce(new Error('busy'));
  await order(1);
  await drain(app, { delayed: true });

  expect(sendMail).toHaveBeenCalledTimes(3);
});

it('sends no more than five mails in a second', async () => {
  await request('PUT', '/stock', { sku: 'tea', stock: 6 });
  await Promise.all(Array.from({ length: 6 }, () => order(1)));
  await expect.poll(() => sendMail.mock.calls.length).toBe(6);

  const tasks = await app.get(KanthorQ).tasks('shop_mailer_confirm_order').list();
  const starts = tasks.map(({ attemptedAt }) => attemptedAt!);
  expect(Math.max(...starts) - Math.min(...starts)).toBeGreaterThanOrEqual(1000);
});

it("mails the morning's stock report", async () => {
  await app.get(KanthorQ).schedule('shop_stock_report').trigger();
  await drain(app);

  expect(sendMail).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ text: 'In stock: 5 x tea.' }));
});

it('dispatches a shipment once, and delivers it only after that', async () => {
  const shipment = `/orders/${(await order(1)).body.id}/shipment`;
  await drain(app);
  const dispatch = () => request('POST', `${shipment}/dispatch`, { carrier: 'post' });

  expect((await request('POST', `${shipment}/deliver`)).status).toBe(409);
  const racers = await Promise.all([dispatch(), dispatch(), dispatch()]);
  expect(racers.map(({ status }) => status).toSorted()).toEqual([204, 409, 409]);
  expect((await request('POST', `${shipment}/deliver`)).status).toBe(204);
  await app.get(KanthorQ).consumer('shop_shipping_service_open').replay({ from: 'beginning' });
  await drain(app);

  expect((await request('GET', shipment)).body).toMatchObject({ status: 'delivered', carrier: 'post' });
});

it('serves the dashboard under a local name only', async () => {
  const url = `${await app.getUrl()}/kanthorq`;
  const statusAs = (host: string) =>
    new Promise((resolve) =>
      get(url, { headers: { host } }, (response) => resolve(response.resume().statusCode)),
    );

  expect(await statusAs('localhost:3000')).toBe(200);
  expect(await statusAs('shop.example')).toBe(403);
});
