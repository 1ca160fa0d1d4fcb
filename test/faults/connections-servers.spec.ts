// What real servers, poolers and drivers do that a plain local PostgreSQL does not.
import net from 'node:net';
import { Duplex } from 'node:stream';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, range, sandbox, setUp } from '../support/harness.js';
import { events, newDatabase, proxied, query } from './support.js';

const { hostname: host, port } = new URL(databaseUrl);

/** A role, and a sandbox in a database that it owns. */
async function setUpRole(attributes = '') {
  const role = `test_${crypto.randomUUID().replaceAll('-', '')}`;
  await query(databaseUrl, `CREATE ROLE ${role} LOGIN PASSWORD 'secret' ${attributes}`);
  onTestFinished(() => query(databaseUrl, `DROP ROLE ${role}`).then(() => {}));
  const { url } = await newDatabase(`OWNER ${role}`);
  const connection = Object.assign(new URL(url), { username: role, password: 'secret' }).href;
  return { role, connection, box: sandbox(url) };
}

test('when the server is full, calls queue on the connections that there are, with one warning', async () => {
  const { box, connection } = await setUpRole('CONNECTION LIMIT 2');
  const q = await box.connect({ connection, listenConnection: false });
  const seen = await Promise.all(range(4).map((n) => collect(q, { consumer: `c${n}` })));
  await Promise.all(
    range(4).flatMap((n) => [q.publisher().send(events(10, n * 10)), q.consumers(), q.stats()]),
  );
  for (const one of seen) await one.reach(40);
  expect(q.status().connected).toBe(true);
  expect(box.logs.filter((line) => !line.startsWith('log'))).toEqual([
    expect.stringMatching(/^warn: PostgreSQL refused another connection.*too many connections/),
  ]);
});

test.each([
  ['FATAL', 'XX000'],
  ['FATAL', '58000'],
  ['SCHWERWIEGEND', 'XX000'],
  ['ERROR', 'XX000'],
])(
  'a send that is stored is not reported as refused by a pooler that ends with %s %s',
  async (severity, code) => {
    const { proxy, connection } = await proxied();
    const box = sandbox();
    const q = await box.connect({ connection });
    proxy.tap = (link, chunk, from) => {
      if (from !== 'server' || !chunk.includes('COMMIT')) return;
      [proxy.tap, link.silent] = [undefined, true];
      const message = Buffer.from(`E....S${severity}\0C${code}\0Mthe backend has gone\0\0`);
      message.writeInt32BE(message.length - 1, 1);
      link.client.end(message);
    };
    await q.publisher().send(events(3));
    expect(proxy.tap).toBeUndefined();
    expect(await box.count('kanthorq_stream_default')).toBe(3);
  },
);

test('behind a proxy, the data of a COPY waits until the server asks for it', async () => {
  const { proxy, connection } = await proxied();
  const box = sandbox(connection);
  const publisher = (await box.connect()).publisher();
  const steps: string[] = [];
  proxy.tap = (_, chunk, from) => {
    if (from === 'server' && chunk.includes('G\0\0\0')) steps.push('asked');
    if (chunk.includes('PGCOPY')) steps.push('data');
  };
  const tx = await box.begin();
  await publisher.send(events(600));
  await publisher.send(events(600), { tx });
  await tx.query('COMMIT');
  expect(steps).toEqual(['asked', 'data', 'asked', 'data']);

  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (subject <> 'bad')`);
  await expect(publisher.send([...events(600), { subject: 'bad', body: 0 }])).rejects.toThrow(
    'check constraint',
  );
  await publisher.send(events(600));
  expect(await box.count('kanthorq_stream_default')).toBe(1800);
});

test('batches of any size work under row-level security, also if only the transaction takes that role', async () => {
  const { box, role, connection } = await setUpRole();
  const [app, admin] = [await box.connect({ connection }), await box.connect()];
  await app.publisher().send(events(300));
  const table = `${box.schema}.kanthorq_stream_default`;
  await box.query(`
    ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY everything ON ${table} USING (true)`);
  const tx = await box.begin();
  await tx.query(`SET LOCAL ROLE ${role}`);
  for (const count of [50, 300]) {
    await app.publisher().send(events(count));
    await admin.publisher().send(events(count), { tx });
  }
  await tx.query('COMMIT');
  expect(await box.count('kanthorq_stream_default')).toBe(1000);
});

test("pg's `stream` may open its socket at once, and need not be a net.Socket", async () => {
  const sockets: net.Socket[] = [];
  const stream = () => {
    const socket = net.connect(Number(port), host);
    sockets.push(socket);
    const tunnel = new Duplex({
      read: () => {},
      write: (chunk, _, done) => void socket.write(chunk, done),
      destroy: (error, done) => done(socket.destroy() && error),
    });
    socket.on('data', (chunk) => tunnel.push(chunk)).on('connect', () => tunnel.emit('connect'));
    socket.on('error', (error) => tunnel.destroy(error)).on('close', () => tunnel.destroy());
    return Object.assign(tunnel, { connect: () => {}, setNoDelay: () => {} });
  };
  const { q, publisher } = await setUp({ connection: { connectionString: databaseUrl, stream } });
  const seen = await collect(q);
  await publisher.send(events(300));
  await seen.reach(300);
  await expect.poll(() => q.status().listening).toBe(true);
  await q.close();
  await expect.poll(() => sockets.filter((socket) => !socket.destroyed)).toEqual([]);
});

test('a `stream` that throws fails the call, not the process', async () => {
  let broken = false;
  const stream = () => {
    if (broken) throw new Error('The connector is closed');
    return new net.Socket();
  };
  const { q } = await setUp({ connection: { connectionString: databaseUrl, stream } });
  broken = true;
  const results = await Promise.allSettled(range(3).map(() => q.consumers()));
  expect(results).toContainEqual({
    status: 'rejected',
    reason: expect.objectContaining({ code: 'CONNECTION_FAILED' }),
  });
});

test("the listener is made by the pool's `Client`", async () => {
  class Client extends pg.Client {
    constructor(settings?: pg.ClientConfig) {
      super({ ...settings, connectionString: databaseUrl });
    }
  }
  const { q } = await setUp({ connection: { host, port: Number(port), user: 'filled_in_later', Client } });
  await collect(q);
  await expect.poll(() => q.status().listening).toBe(true);
});

test('idle_session_timeout cuts none of the connections', async () => {
  const box = sandbox();
  const connection = {
    connectionString: databaseUrl,
    options: '-c idle_session_timeout=700',
    application_name: box.schema,
  };
  const q = await box.connect({ connection });
  await collect(q);
  await expect.poll(() => q.status().listening).toBe(true);
  const idle = `SELECT query FROM pg_stat_activity WHERE application_name = $1 AND state_change < now() - interval '1 second'`;
  await expect.poll(() => box.query(idle, [box.schema])).toContainEqual({ query: `LISTEN "${box.schema}"` });
  expect(box.logs).toEqual([]);
});

test('in a SQL_ASCII database, bytes that are not UTF-8 fail no read', async () => {
  const box = sandbox((await newDatabase(`ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0`)).url);
  const q = await box.connect();
  await box.query(`
    INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body, key)
    VALUES ('a', '1', convert_from('\\x61ff', 'SQL_ASCII'))`);
  await q.publisher().send({ subject: 'a', body: 2, key: 'é😀' });
  const seen = await collect(q, { concurrency: 1 });
  await seen.reach(2);
  expect(seen.messages.map(({ event }) => event.key)).toEqual(['a\ufffd', 'é😀']);
  expect(JSON.stringify(await q.stream().listEvents())).toContain('a\ufffd');
});
