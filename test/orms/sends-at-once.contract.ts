// pg prints each warning once in a process, so this has a file of its own.
import { expect, test } from 'vitest';
import { collect, range, setUp } from '../support/harness.js';
import { NAMES, open } from './support.js';

const warnings: string[] = [];
process.on('warning', ({ message }) => warnings.push(message));

test.for(NAMES)('sends made at once keep their order, and make pg print no warning (%s)', async (name) => {
  const orm = await open(name);
  const { q, publisher } = await setUp();
  await orm.transaction(async (tx) => {
    await Promise.all(range(5).map((body) => publisher.send({ subject: 'a', body }, { tx })));
  });
  const seen = await collect(q, { concurrency: 1 });

  await expect.poll(seen.bodies).toEqual(range(5));
  expect(warnings).toEqual([]);
});
