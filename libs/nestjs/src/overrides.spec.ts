import { setImmediate } from 'node:timers/promises';
import {
  getMessageStoreToken,
  getProjectionToken,
  getPublisherToken,
  KanthorQ,
  KanthorQModule,
  type MessageStore,
  Publisher,
  Subscribe,
  type Subscription,
} from 'nestjs-kanthorq';
import { expect, test, vi } from 'vitest';
import { compile } from '../../../test/nestjs/app.js';
import { sandbox } from '../../../test/support/harness.js';
import { KANTHORQ_OVERRIDES, type KanthorQOverrides } from './overrides.js';

class Jobs {
  @Subscribe('>', { transactional: true }) run() {}
}

const imports = [
  KanthorQModule.forRoot(),
  KanthorQModule.forRootAsync({ instance: 'audit', useFactory: () => ({}) }),
  KanthorQModule.forFeature({ streams: ['billing'], stores: ['orders'] }),
];

function compileWith(overrides: KanthorQOverrides, providers: (typeof Jobs)[] = []) {
  return compile({ imports, providers }, (builder) =>
    builder.overrideProvider(KANTHORQ_OVERRIDES).useValue(overrides),
  );
}

test('a test can replace the options of every instance', async () => {
  const boxes = { default: sandbox(), audit: sandbox() };
  const app = await compileWith({
    options: (given, name) => ({ ...given, ...boxes[name as 'audit'].options }),
  });
  await app.get(getPublisherToken(undefined, 'audit')).send({ subject: 'a', body: 1 });

  expect(await boxes.audit.count('kanthorq_stream_default')).toBe(1);
  expect(await boxes.default.count('kanthorq_stream_default')).toBe(0);
});

test('with its publishers replaced, an app boots without a database', async () => {
  const app = await compileWith(
    { publisher: (stream, instance) => ({ stream: `${instance}/${stream}`, send: vi.fn() }) },
    [Jobs],
  );
  await app.init();

  expect(app.get(Publisher).stream).toBe('default/default');
  expect(app.get(getPublisherToken('billing'))).toBe(app.get(KanthorQ).publisher('billing'));
  expect(app.get(getPublisherToken(undefined, 'audit')).stream).toBe('audit/default');
  expect(() => app.get(KanthorQ).stats()).toThrow('KanthorQ.stats needs a database');
  expect(() => app.get<MessageStore>(getMessageStoreToken('orders')).read('a')).toThrow('needs a database');
});

test('overriding KanthorQ itself needs no database either', async () => {
  const publisher = { send: vi.fn() };
  const projection = getProjectionToken('revenue');
  const root = KanthorQModule.forRootAsync({ useFactory: () => setImmediate({}) });
  const feature = KanthorQModule.forFeature({ streams: ['billing'] });
  const app = await compile({ imports: [root, feature], providers: [Jobs] }, (builder) =>
    builder.overrideProvider(KanthorQ).useValue({ publisher: () => publisher }),
  );
  await app.init();

  expect(app.get(Publisher)).toBe(publisher);
  expect(app.get(getPublisherToken('billing'))).toBe(publisher);
  expect(() => app.get<Subscription>(projection).stats()).toThrow('needs a database');
});
