import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { KanthorQRecordBuilder } from 'nestjs-kanthorq/microservices';
import { from, interval, lastValueFrom, take } from 'rxjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { databaseUrl, gate, range } from '../../../../test/support/harness.js';
import { onRequest, transport, valuesOf } from '../../../../test/support/transport.js';

/** A way to the test database that can be cut, or can hold back what is sent to it. */
async function cable() {
  const target = new URL(databaseUrl);
  const sockets = new Set<Socket>();
  const state = { open: true, held: Promise.resolve() };
  const proxy = createServer((near) => {
    if (!state.open) return void near.destroy();
    const far = connect(Number(target.port), target.hostname);
    for (const socket of [near, far]) sockets.add(socket.setNoDelay().on('error', () => {}));
    near.on('data', (data) => void state.held.then(() => far.write(data))).on('close', () => far.destroy());
    far.pipe(near);
  });
  await new Promise<void>((resolve) => proxy.listen(0, '127.0.0.1', resolve));
  const cut = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => {
    proxy.close();
    cut();
  });
  const url = Object.assign(new URL(databaseUrl), {
    host: `127.0.0.1:${(proxy.address() as AddressInfo).port}`,
  });
  return { connection: url.href, state, cut };
}

it('runs each request once and keeps replies in order while connections are cut', async () => {
  const { connection, cut } = await cable();
  const { serve, client } = transport();
  let calls = 0;
  const count = onRequest('count', () => (calls++, interval(5).pipe(take(30))));
  await serve([count], { connection, requestConcurrency: 10 });
  const sender = client({ connection });
  await sender.connect();
  const cutting = setInterval(cut, 150);
  const stop = setTimeout(() => clearInterval(cutting), 2000);
  onTestFinished(() => {
    clearInterval(cutting);
    clearTimeout(stop);
  });
  const replies = await Promise.all(range(60).map(() => valuesOf(sender.send('count', 1))));
  expect(replies).toEqual(range(60).map(() => range(30)));
  expect(calls).toBe(60);
});

it('times out when the server is lost midway, and no other server repeats the request', async () => {
  const { connection, cut, state } = await cable();
  const { serve, client } = transport();
  let calls = 0;
  const work = onRequest('work', () => {
    calls++;
    state.open = false;
    cut();
    return 'never arrives';
  });
  await serve([work], { connection });
  const reply = lastValueFrom(client({ requestTimeout: 2000 }).send('work', 1)).catch(
    (error: unknown) => error,
  );
  await expect.poll(() => calls).toBe(1);
  await serve([work]);
  expect(await reply).toMatchObject({ code: 'REQUEST_TIMEOUT' });
  expect(calls).toBe(1);
});

it('starts no request that reaches the database after its caller has given up', async () => {
  const { connection, state } = await cable();
  const { serve, client } = transport();
  const seen: unknown[] = [];
  await serve([onRequest('work', (data) => seen.push(data))], { pollInterval: 1 });
  const sender = client({ connection });
  await lastValueFrom(sender.send('work', 'first'));
  const network = gate();
  state.held = network.opened;
  const late = new KanthorQRecordBuilder('late').setTimeout(300).build();
  await expect(lastValueFrom(sender.send('work', late))).rejects.toMatchObject({ code: 'REQUEST_TIMEOUT' });
  network.open();
  await lastValueFrom(sender.send('work', 'last'));
  expect(seen).toEqual(['first', 'last']);
});

it('reports an outage through status and events, and recovers', async () => {
  const { connection, cut, state } = await cable();
  const { serve, client } = transport();
  await serve([onRequest('echo', (data) => data)]);
  const sender = client({ connection, pollInterval: 50 });
  const statuses: string[] = [];
  const errors: Error[] = [];
  sender.status.subscribe((status) => statuses.push(status));
  sender.on('error', (error) => errors.push(error));
  state.open = false;
  await expect(lastValueFrom(sender.send('echo', 1))).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
  state.open = true;
  expect(await lastValueFrom(sender.send('echo', 2))).toBe(2);

  state.open = false;
  cut();
  const brief = new KanthorQRecordBuilder(3).setTimeout(100).build();
  await expect(lastValueFrom(sender.send('echo', brief))).rejects.toThrow(
    /timed out.*database failed meanwhile/,
  );
  const reply = lastValueFrom(sender.send('echo', 4));
  state.open = true;
  expect(await reply).toBe(4);
  expect(statuses).toEqual(['disconnected', 'connected', 'disconnected', 'connected']);
  expect(errors).toHaveLength(2);
});

it.each([-1, 1])("ignores an app's clock that is %i hour off", async (hours) => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + hours * 3_600_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  const { box, serve, client } = transport();
  const left = `SELECT (deadline - extract(epoch FROM now()) * 1000)::integer AS ms FROM ${box.schema}.kanthorq_requests`;
  await serve([onRequest('left', async () => (await box.query(left))[0].ms)]);
  expect(await lastValueFrom(client().send('left', 1))).toSatisfy((ms: number) => ms > 0 && ms <= 30_000);
});

it('gives a finished stream all of shutdownTimeout to reach a slow database', async () => {
  const { box, serve, client } = transport();
  const began = gate();
  const values = range(5000);
  const { app } = await serve([onRequest('all', () => (began.open(), from(values)))], {
    shutdownTimeout: 30_000,
  });
  await box.query(`
    CREATE FUNCTION ${box.schema}.slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1); RETURN NULL; END';
    CREATE TRIGGER slow BEFORE INSERT ON ${box.schema}.kanthorq_replies EXECUTE FUNCTION ${box.schema}.slow()`);
  const received = valuesOf(client({ requestTimeout: 20_000 }).send('all', 1));
  await began.opened;
  await app.close();
  expect(await received).toEqual(values);
});

it('logs a request that it cannot read', async () => {
  const { box, serve, client } = transport();
  const deserializer = { deserialize: () => Promise.reject(new Error('no such schema')) };
  await serve([onRequest('echo', (data) => data)], { deserializer });
  await expect(lastValueFrom(client().send('echo', 1))).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
  expect(box.logs).toEqual([expect.stringMatching(/^error: .*"echo".*no such schema/)]);
});
