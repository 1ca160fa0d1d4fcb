import { expect, test } from 'vitest';
import { events } from '../../../test/faults/support.js';
import { collect } from '../../../test/support/harness.js';
import { setUpCli } from './harness.js';

test('advice exits with 0, and asks nothing', async () => {
  const { cli, json } = await setUpCli();
  const { code, out } = await cli('doctor --repair');
  expect(code).toBe(0);
  expect(out).toMatch(/^advice \(retention-unset\): .*\n {2}Fix: .*setRetention[^]*has no damage\.\n$/m);
  expect(await json('doctor')).toMatchObject({ healthy: true, repaired: [] });
});

test('damage exits with 1, and is repaired only after a yes', async () => {
  const { box, q, publisher, cli } = await setUpCli();
  const seen = await collect(q, { concurrency: 1 });
  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default DISABLE TRIGGER ALL`);
  await publisher.send(events(2));
  const lost = expect.stringContaining('damage (events-without-position): 2 events');
  expect(await cli('doctor --repair')).toMatchObject({ code: 2, err: expect.stringContaining('--yes') });
  expect(await cli('doctor --repair', { terminal: true, input: 'n\n' })).toMatchObject({
    code: 5,
    err: lost,
  });
  expect(await cli('doctor')).toMatchObject({
    code: 1,
    out: lost,
    err: expect.stringContaining('add --repair'),
  });

  const { code, out } = await cli('doctor --repair --json', { terminal: true, input: 'y\n' });
  expect([code, JSON.parse(out)]).toMatchObject([0, { healthy: true }]);
  await expect.poll(seen.bodies).toEqual([0, 1]);
});

test('it works on a schema that other commands refuse, and creates none', async () => {
  const { box, q, cli } = await setUpCli();
  await q.close();
  await box.query(`DROP TABLE ${box.schema}.kanthorq_claims`);
  expect(await cli('stats')).toMatchObject({ code: 6, err: expect.stringContaining('doctor --repair') });
  expect(await cli('doctor --repair --yes')).toMatchObject({
    code: 0,
    out: expect.stringContaining('repaired (table-missing)'),
  });
  expect(await cli('stats')).toMatchObject({ code: 0 });
  expect(await cli('doctor --repair --yes --schema nowhere')).toMatchObject({
    code: 1,
    out: expect.stringContaining('schema-missing'),
  });
});
