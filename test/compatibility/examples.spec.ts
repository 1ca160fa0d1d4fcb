// The examples in the release's docs that do something by themselves, run with the current build.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { expect, inject, test } from 'vitest';
import { blocksOf } from '../docs/page.js';
import { newDatabase } from '../faults/support.js';
import { node, packages } from './release.js';

/** What the examples only `declare`. */
const GIVEN = `
  import 'reflect-metadata';
  const q = await (await import('nestjs-kanthorq/core')).KanthorQ.connect({ connection: process.env.DATABASE_URL });
  const fetchKey = async () => Buffer.alloc(32);
  const sendReceipt = async () => {};
  const index = async (documents) => (console.log('indexed', documents), []);`;
const SEND = `await q.publisher().send({ id: 'e1', subject: 'product.new', key: 'customer-3', body: 7 });`;
const DISCARD = `${SEND}
  await q.subscribe({ consumer: 'receipts', subjects: '>', attemptMax: 0 }, () => Promise.reject(new Error('No.')));
  await q.drain();`;
const READ = `for await (const { message } of store.read('order-42')) console.log(message);`;

// A page, the line of the block, what it prints, and the code that goes before and after it.
const EXAMPLES: [string, number, RegExp, { before?: string; after?: string }?][] = [
  [
    'README.md',
    15,
    /Mailing about 42/,
    {
      after: `
        const app = await (await import('@nestjs/core')).NestFactory.createApplicationContext(AppModule);
        await app.get(DataSource).query('CREATE TABLE orders (id text)');
        await app.get(Orders).place({ id: '42' });
        await app.get((await import('nestjs-kanthorq/core')).KanthorQ).drain();`,
    },
  ],
  ['docs/publishing.md', 5, /^event_/, { after: 'console.log(id);' }],
  [
    'docs/publishing.md',
    90,
    /body: 7/,
    {
      after: `
        const q = await KanthorQ.connect({ connection: process.env.DATABASE_URL, codec });
        ${SEND} console.log(await q.stream().getEvent('e1'));`,
    },
  ],
  ['docs/consuming.md', 5, /'receipts'/, { after: 'console.log(await q.consumers());' }],
  ['docs/consuming.md', 108, /indexed \[ 7 \]/, { after: `${SEND} await q.drain();` }],
  ['docs/message-store.md', 5, /^1 order.created\n$/],
  [
    'docs/message-store.md',
    78,
    /^2\n$/,
    {
      before: `const store = await q.store('a'); await store.write('account-7', { type: 'account.credited', data: 50 });`,
      after: `console.log((await store.load('account-7', { initial: 0, evolve: (n) => n + 1 })).state);`,
    },
  ],
  ['docs/message-store.md', 108, /OrderPaid \{\s+amount: Money \{ cents: 9000n \}/, { after: READ }],
  [
    'docs/microservices.md',
    5,
    /order.paid 42/,
    {
      after: `await q.publisher().send({ subject: 'order.paid', body: { id: '42' } }); await handled;`,
      before: `
        const handled = new Promise((resolve) => (console.log = (...words) => resolve(console.info(...words))));`,
    },
  ],
  ['docs/operations.md', 36, /'receipts'/, { before: DISCARD }],
  ['docs/operations.md', 61, /e1 No\.\n\[ 'e1' \] \[\]/, { before: DISCARD }],
  [
    'docs/operations.md',
    101,
    /^undefined\n$/,
    { before: SEND, after: `console.log(await q.stream().getEvent('e1'));` },
  ],
  ['docs/testing.md', 39, /RecordingPublisher/, { after: 'console.log(publisher.constructor.name);' }],
];

const compilerOptions = {
  module: ts.ModuleKind.ES2022,
  target: ts.ScriptTarget.ES2022,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

test.for(EXAMPLES)('%s, line %d', async ([file, line, printed, { before = '', after = '' } = {}]) => {
  const text = fs.readFileSync(path.join(packages.release, file), 'utf8');
  const { code } = blocksOf({ file, text }).find((block) => block.line === line)!;
  const { url } = await newDatabase();
  const { outputText } = ts.transpileModule(code.replace('postgres://localhost/shop', url), {
    compilerOptions,
  });
  // The example gets a scope of its own, which cannot hold imports and exports.
  const imports = /^import [^;]*;$/gm;
  const body = outputText.replace(imports, '').replace(/^export \{.*\};$/gm, '');
  const script = [
    GIVEN,
    ...(outputText.match(imports) ?? []),
    before,
    `{${body}${after}}`,
    'process.exit(0);',
  ];
  const ran = await node(['--input-type=module', '-e', script.join('\n')], {
    cwd: inject('upgraded'),
    env: { DATABASE_URL: url, NO_COLOR: '1' },
  });
  expect(ran).toMatchObject({ code: 0, out: expect.stringMatching(printed) });
});
