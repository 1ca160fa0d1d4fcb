import type { History } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, range, setUp } from '../../../../../test/support/harness.js';

const DAY = 86_400_000;

function total({ points }: History, name: 'completed' | 'failed' | 'discarded') {
  return points.reduce((sum, point) => sum + point[name], 0);
}

test('history adds up what every process did, and is written when one closes', async () => {
  const { box, q, publisher } = await setUp();
  await collect(q, { consumer: 'idle', subjects: 'none' });
  for (const round of range(2)) {
    const worker = await box.connect();
    await publisher.send(['ok', 'ok', 'bad'].map((subject) => ({ subject, body: round })));
    await box.query(`UPDATE ${box.schema}.kanthorq_stream_default SET created_at = created_at - 5000`);
    await collect(worker, { attemptMax: 1, backoff: 0 }, async ({ event }) => {
      await new Promise((resolve) => setTimeout(resolve, 20));
      if (event.subject === 'bad') throw new Error('boom');
    });
    await worker.drain({ delayed: true });
    await worker.close();
  }
  for (const consumer of ['worker', undefined]) {
    const history = await q.history({ consumer });
    expect((['completed', 'failed', 'discarded'] as const).map((name) => total(history, name))).toEqual([
      4, 4, 2,
    ]);
    expect(Math.max(...history.points.map(({ waitTime }) => waitTime?.max ?? 0))).toBeGreaterThanOrEqual(
      4900,
    );
    expect(history.points.findLast(({ runTime }) => runTime)!.runTime!.mean).toBeGreaterThanOrEqual(15);
  }
  expect((await q.history({ consumer: 'idle' })).points.filter(({ runTime }) => runTime)).toEqual([]);
  expect(await box.count('kanthorq_history', 'consumer_number = 1')).toBe(0);
  await expect(q.history({ consumer: 'typo' })).rejects.toMatchObject({ code: 'CONSUMER_NOT_FOUND' });
});

test('each period has its steps, and clean-up keeps a week', async () => {
  const { box, q } = await setUp();
  const ages = [600_000, DAY / 2, 3 * DAY, 8 * DAY];
  await box.query(
    `INSERT INTO ${box.schema}.kanthorq_history
     SELECT 0, (${Date.now()} - age) / 60000 * 60000, 1, 0, 0, 1, 0, 0, 0, 0 FROM unnest($1::bigint[]) age`,
    [ages],
  );
  const found = [];
  for (const period of ['hour', 'day', 'week'] as const) {
    const history = await q.history({ period });
    found.push([history.step * history.points.length, total(history, 'completed')]);
  }
  expect(found).toEqual([
    [DAY / 24, 1],
    [DAY, 2],
    [7 * DAY, 3],
  ]);
  await q.cleanUp();
  expect(await box.count('kanthorq_history')).toBe(3);
});
