// A transactional projection with 'batched', whose messages share transactions.
import { type CallHandler, type ExecutionContext, Inject, UseInterceptors } from '@nestjs/common';
import {
  DiscardError,
  OnMessage,
  Projection,
  type ProjectionMessage,
  type ProjectionOptions,
  Publisher,
} from 'nestjs-kanthorq';
import { catchError, of, retry } from 'rxjs';
import { expect, test } from 'vitest';
import { range, sandbox } from '../support/harness.js';
import { note } from '../support/store.js';
import { boot, typeOrm } from './app.js';

type Handler = (message: ProjectionMessage, publisher: Publisher) => unknown;

/** Projects 12 messages. Each inserts its position, and then calls `handler`. */
async function run(
  options: Partial<ProjectionOptions>,
  handler: Handler = () => {},
  interceptor?: (
    next: CallHandler,
    publisher: Publisher,
    model: { position: number; count: () => Promise<number> },
  ) => unknown,
) {
  const box = sandbox();
  const effects = `${box.schema}.effects`;
  await (
    await (await box.connect()).store('orders')
  ).write(
    'order-1',
    range(12).map((n) => note(n)),
  );
  await box.query(
    `CREATE TABLE ${effects} (value int UNIQUE DEFERRABLE INITIALLY DEFERRED, tx bigint DEFAULT txid_current())`,
  );
  const count = async () => (await box.query(`SELECT FROM ${effects}`)).length;
  class Interceptor {
    constructor(@Inject(Publisher) private readonly publisher: Publisher) {}
    intercept = (context: ExecutionContext, next: CallHandler) => {
      const { position } = context.getArgByIndex<ProjectionMessage>(0);
      return (interceptor?.(next, this.publisher, { position, count }) ?? next.handle()) as never;
    };
  }
  const failures: [number, unknown][] = [];
  @Projection({
    store: 'orders',
    name: 'view',
    streamWildcards: ['%'],
    transactional: true,
    ackStrategy: 'batched',
    backoff: 0,
    ...options,
    onError: (error, { position }) => (
      failures.push([position, error]),
      (options.onError as 'skip') ?? 'retry'
    ),
  })
  class View {
    constructor(@Inject(Publisher) private readonly publisher: Publisher) {}

    @OnMessage('note')
    @UseInterceptors(Interceptor)
    async onNote(message: ProjectionMessage) {
      await message.tx.query(`INSERT INTO ${effects} VALUES ($1)`, [message.position]);
      await handler(message, this.publisher);
    }
  }
  const { q } = await boot({ imports: [typeOrm()], providers: [View] }, {}, box);
  await expect.poll(() => q.subscription('view').lag()).toBe(0);
  const rows = await box.query(`SELECT * FROM ${effects} ORDER BY value`);
  const sent = await box.query(`SELECT key FROM ${box.schema}.kanthorq_stream_default ORDER BY seq`);
  return {
    q,
    failures,
    logs: box.logs,
    values: rows.map(({ value }) => value),
    transactions: new Set(rows.map(({ tx }) => tx)).size,
    alone: rows
      .filter((row) => rows.filter(({ tx }) => tx === row.tx).length === 1)
      .map(({ value }) => value),
    sent: sent.map(({ key }) => key),
  };
}

const without = (gone: number) => range(12).filter((n) => n !== gone);

/** Fails the first time that it is given position 5. */
function failOnce(fail: Handler = () => Promise.reject(new Error('once'))): Handler {
  let failed = false;
  return (message, publisher) =>
    message.position === 5 && !failed ? ((failed = true), fail(message, publisher)) : undefined;
}

test('messages share a transaction, up to batchSize, and with "single" they do not', async () => {
  const batched = await run({ batchSize: 4 }, ({ ack }) => ack());
  expect(batched.values).toEqual(range(12));
  expect(batched.transactions).toBeGreaterThanOrEqual(3);
  expect(batched.transactions).toBeLessThan(12);
  expect(await run({ ackStrategy: 'single' })).toMatchObject({ values: range(12), transactions: 12 });
});

test('a transaction takes no further message once its time is up', async () => {
  const { transactions } = await run({}, ({ tx }) => tx.query('SELECT pg_sleep(0.03)'));
  expect(transactions).toBeGreaterThanOrEqual(6);
});

test('after a failure, those before it commit once, with their events, and onError gets the one that failed', async () => {
  const fail = failOnce();
  const { values, failures, sent } = await run({}, async (message, publisher) => {
    await publisher.send({ subject: 'seen', body: null, key: String(message.position) });
    await fail(message, publisher);
  });
  expect(values).toEqual(range(12));
  expect(sent).toEqual(range(12).map(String));
  expect(failures).toEqual([[5, new Error('once')]]);
});

test.each<[string, Handler]>([
  ['a statement that fails', ({ tx }) => tx.query('SELECT 1 / 0')],
  ['a DiscardError', () => Promise.reject(new DiscardError('no'))],
  ['a failed statement that the handler hides', ({ tx }) => tx.query('SELECT 1 / 0').catch(() => {})],
  [
    'a constraint that fails at the commit',
    async ({ tx }) => {
      const [{ name }] = await tx.query(
        `SELECT relation::regclass::text AS name FROM pg_locks WHERE pid = pg_backend_pid() AND relation::regclass::text LIKE '%.effects'`,
      );
      await tx.query(`INSERT INTO ${name} VALUES (5)`);
    },
  ],
])('%s is skipped alone', async (_, fail) => {
  const { values, q } = await run(
    { onError: 'skip' },
    (message, publisher) => message.position === 5 && fail(message, publisher),
  );
  expect(values).toEqual(without(5));
  expect((await q.subscription('view').skipped()).messages).toMatchObject([{ position: 5 }]);
});

test('a connection that drops in a run loses and repeats nothing', async () => {
  const drop = failOnce(({ tx }) =>
    tx.query('SELECT pg_terminate_backend(pg_backend_pid())').catch(() => {}),
  );
  const { values, sent } = await run({}, async (message, publisher) => {
    await drop(message, publisher);
    await publisher.send({ subject: 'seen', body: null, key: String(message.position) });
  });
  expect(values).toEqual(range(12));
  expect(sent).toEqual(range(12).map(String));
});

test('after a deadlock, each message gets its own transaction, and onError is not asked', async () => {
  const deadlock = failOnce(({ tx }) => tx.query('DO $$ BEGIN RAISE deadlock_detected; END $$'));
  const result = await run({ onError: 'skip' }, deadlock);
  expect(result).toMatchObject({ values: range(12), failures: [] });
  // A run before the one that met it may have committed.
  expect(result.alone).toEqual(expect.arrayContaining(range(12).slice(5)));
  expect(result.logs).toContainEqual(expect.stringContaining('met a deadlock'));
});

test('an enhancer that turns a message away is asked again once those before it have committed', async () => {
  // It stands for a guard that looks in the read model, from outside the transaction.
  const { values } = await run(
    { batchSize: 4 },
    () => {},
    async (next, _, { position, count }) => {
      if ((await count()) < position) throw new DiscardError('The message before it is missing.');
      return next.handle();
    },
  );
  expect(values).toEqual(range(12));
});

test('an interceptor that hides or retries a failure commits none of its writes', async () => {
  const fail: Handler = ({ position }) => position === 5 && Promise.reject(new Error('always'));
  expect((await run({}, fail, (next) => next.handle().pipe(catchError(() => of(null))))).values).toEqual(
    without(5),
  );
  expect((await run({}, failOnce(), (next) => next.handle().pipe(retry(1)))).values).toEqual(range(12));
});

test('what an interceptor sends about a failure is not rolled back with it', async () => {
  const { sent } = await run({}, failOnce(), (next, publisher) =>
    next.handle().pipe(
      catchError(async (error: unknown) => {
        await publisher.send({ subject: 'failed', body: null, key: 'alarm' });
        throw error;
      }),
    ),
  );
  expect(sent).toEqual(['alarm']);
});
