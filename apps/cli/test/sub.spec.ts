import { TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, it } from 'vitest';
import { collect, range } from '../../../test/support/harness.js';
import { setUpCli } from './harness.js';

describe('sub', () => {
  it('tails new events without a consumer, until it is interrupted', async () => {
    const { begin, q, publisher } = await setUpCli();
    await publisher.send({ subject: 'order.old', body: 0 });
    const { output, interrupt } = begin('sub order.>');
    await expect.poll(() => output.err).toContain('Following');
    await publisher.send(
      ['user.joined', 'order.created'].map((subject) => ({ id: subject, subject, key: 'k', body: { n: 1 } })),
    );
    await expect
      .poll(() => output.out)
      .toMatch(/^\S+Z {2}order.created {2}order.created {2}key=k {2}{"n":1}\n$/);
    expect((await interrupt()).code).toBe(0);
    expect(await q.consumers()).toEqual([]);
  });

  it('completes only what it printed as a consumer, and goes on from there', async () => {
    const { cli, q, publisher } = await setUpCli();
    await publisher.send(range(10).map((body) => ({ subject: 's', body })));
    const take = async (limit: number) => {
      const { out } = await cli(`sub --consumer export --json --limit ${limit}`);
      return out
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).body);
    };
    expect(await take(3)).toEqual([0, 1, 2]);
    expect(await q.tasks('export').list({ state: TaskState.Completed })).toHaveLength(3);
    expect((await take(7)).toSorted()).toEqual([3, 4, 5, 6, 7, 8, 9]);
  });

  it("keeps an existing consumer's settings, and asks before changing its filter", async () => {
    const { cli, q } = await setUpCli();
    const settings = {
      stream: 'billing',
      subjects: ['order.>'],
      exclude: ['order.noise'],
      attemptMax: 2,
      ordered: { onDiscard: 'block' as const },
    };
    await (await collect(q, settings)).subscriber.stop();
    await q.publisher('billing').send({ subject: 'order.created', body: 1 });
    expect(await cli('sub --consumer worker --subject user.>')).toMatchObject({
      code: 2,
      err: expect.stringContaining('--yes'),
    });
    expect(await cli('sub --consumer worker --limit 1')).toMatchObject({ code: 0 });
    expect(await q.consumers()).toMatchObject([settings]);
  });

  it("prints a body that needs the app's codec as bytes", async () => {
    const codec = { encode: () => ({ bytes: Buffer.from([255]), format: 'sealed' }), decode: () => 0 };
    const { json, publisher } = await setUpCli({ codec });
    await publisher.send({ subject: 's', body: 0 });
    expect(await json('sub --consumer export --limit 1')).toMatchObject({ bodyBase64: '/w==' });
  });

  it('ends when its consumer is deleted', async () => {
    const { begin, q } = await setUpCli();
    const { output, ended } = begin('sub --consumer export');
    await expect.poll(() => output.err).toContain('Working as');
    await q.consumer('export').delete();
    expect((await ended).code).toBe(4);
  });
});
