import 'reflect-metadata';
import { Injectable, type Type, UseGuards } from '@nestjs/common';
import {
  type KanthorQ,
  KanthorQModule,
  type Message,
  Schedule,
  type ScheduleDecoratorOptions,
  Subscribe,
  TaskState,
} from 'nestjs-kanthorq';
import { drain, withRecordingPublishers } from 'nestjs-kanthorq/testing';
import { describe, expect, it } from 'vitest';
import { gate, range, sandbox } from '../support/harness.js';
import { boot, type Box, compile, typeOrm } from './app.js';

const HOUR = 3_600_000;
const NAME = 'reports_run';

/** A version of the class `Reports`, as one deploy would have it. */
function reports(
  when: Parameters<typeof Schedule>[0],
  handle: (message: Message) => unknown = () => {},
  options?: ScheduleDecoratorOptions,
): Type {
  @Injectable()
  class Reports {
    @Schedule(when, options)
    run(message: Message) {
      return handle(message);
    }
  }
  return Reports;
}

const ticks = (box: Box) => box.count(`"kanthorq_stream_schedule:${NAME}"`);
const info = async (q: KanthorQ) => (await q.schedule(NAME).get())!;

/** Returns when this process has published several ticks of another schedule. */
async function letTimePass(box: Box, q: KanthorQ) {
  await q.schedule('clock').set({ every: 50, stream: 'clock', event: { subject: 'clock', body: null } });
  const before = await box.count('kanthorq_stream_clock');
  await expect.poll(() => box.count('kanthorq_stream_clock')).toBeGreaterThan(before + 3);
}

describe('@Schedule', () => {
  it("runs each tick in one instance, one at a time, and out of sight of the app's other handlers", async () => {
    const [times, seen, running] = [[] as unknown[], [] as string[], { now: 0, most: 0 }];
    const Reports = reports({ every: 20 }, async ({ event }) => {
      running.most = Math.max(running.most, ++running.now);
      times.push(event.metadata.scheduledFor);
      await new Promise((resolve) => setTimeout(resolve, 50));
      running.now--;
    });
    @Injectable()
    class Audit {
      @Subscribe('>') all({ event }: Message) {
        seen.push(event.subject);
      }
    }
    const options = { defaults: { stream: 'default', concurrency: 5, globalConcurrency: 5 } };
    const { box, publisher } = await boot({ providers: [Reports, Audit] }, options);
    await boot({ providers: [Reports, Audit] }, options, box);

    await expect.poll(() => times.length).toBeGreaterThan(5);
    await publisher.send({ subject: 'order.created', body: null });
    await expect.poll(() => seen).toEqual(['order.created']);
    expect(running.most).toBe(1);
    expect(new Set(times).size).toBe(times.length);
  });

  it('lets one run wait behind a slow one, and no more', async () => {
    const slow = gate();
    const { box, q } = await boot({ providers: [reports({ every: 20 }, () => slow.opened)] });
    await expect.poll(() => ticks(box)).toBe(2);
    await letTimePass(box, q);
    expect(await ticks(box)).toBe(2);
    slow.open();
    await expect.poll(() => ticks(box)).toBeGreaterThan(3);
  });

  it('holds ticks back for a slow run, and loses none, with catchUp all', async () => {
    const [slow, times] = [gate(), [] as number[]];
    const handle = ({ event }: Message) => (times.push(event.metadata.scheduledFor as number), slow.opened);
    const { box, q } = await boot({ providers: [reports({ every: 100, catchUp: 'all' }, handle)] });
    await expect.poll(() => ticks(box)).toBeGreaterThan(1);
    await letTimePass(box, q);
    const held = await ticks(box);
    await letTimePass(box, q);
    expect(await ticks(box)).toBe(held);
    slow.open();
    await expect.poll(() => times.length).toBeGreaterThan(held + 3);
    expect(times).toEqual(times.map((_, index) => times[0]! + 100 * index));
  });

  it.each([
    ['waits for its retry', () => Promise.reject(new Error('down'))],
    ['is snoozed', ({ snooze }: Message) => snooze(HOUR)],
  ])('goes on past a run that %s, up to a hundred', async (_kind, handle) => {
    const { box, q } = await boot({ providers: [reports({ every: 10 }, handle, { backoff: HOUR })] });
    await q.schedule(NAME).pause();
    await q.schedule(NAME).trigger();
    await q.drain();
    const before = await ticks(box);
    await q.schedule(NAME).resume();
    await expect.poll(() => ticks(box)).toBeGreaterThan(before);
    await q
      .publisher(`schedule:${NAME}`)
      .send(range(100).map(() => ({ subject: 'schedule.tick', body: null })));
    await q.drain();
    const count = await ticks(box);
    await letTimePass(box, q);
    expect(await ticks(box)).toBe(count);
  });

  it('is fired in a test without waiting, through its guards, retries and transaction', async () => {
    const calls: unknown[] = [];
    @Injectable()
    class Reports {
      @Schedule('0 3 1 1 *', { name: 'yearly', timeZone: 'Europe/Berlin', transactional: true })
      @UseGuards({ canActivate: () => calls.push('guard') > 0 })
      async run({ task, tx }: Message) {
        calls.push(await tx.query('SELECT 1 AS one'));
        if (task.attemptCount === 1) throw new Error('not yet');
      }
    }
    const { app, q } = await boot({ imports: [typeOrm()], providers: [Reports] });
    const id = await q.schedule('yearly').trigger();
    await drain(app, { delayed: true });
    expect(calls).toEqual(['guard', [{ one: 1 }], 'guard', [{ one: 1 }]]);
    expect(await q.tasks('yearly').get(id)).toMatchObject({ state: TaskState.Completed, attemptCount: 2 });
  });

  it("sends a dead letter to the app's handlers on the default stream", async () => {
    const letters: unknown[] = [];
    @Injectable()
    class Alerts {
      @Subscribe('>') all({ event }: Message) {
        letters.push(event);
      }
    }
    const fail = () => Promise.reject(new Error('down'));
    const Reports = reports({ every: HOUR, attemptMax: 0, deadLetter: 'dead.report' }, fail);
    const { box, q } = await boot({ providers: [Reports, Alerts] }, { pollInterval: HOUR });
    const eventId = await q.schedule(NAME).trigger();
    await expect
      .poll(() => letters)
      .toMatchObject([
        { subject: 'dead.report', body: { consumer: NAME, eventId, errors: [{ message: 'down' }] } },
      ]);
    expect(await ticks(box)).toBe(1);
  });

  it('keeps old ticks for as long as their tasks', async () => {
    const { box, q } = await boot({ providers: [reports({ every: HOUR, keepCompleted: 0 })] });
    await q.schedule(NAME).trigger();
    await q.drain();
    await q.cleanUp();
    expect(await ticks(box)).toBe(0);
  });
});

describe('in a deploy', () => {
  it('follows the newest instance, and the others again when that one goes', async () => {
    const box = sandbox();
    const deploy = (cron: string) => boot({ providers: [reports(cron)] }, {}, box);
    const old = await deploy('0 1 1 1 *');
    await old.q.schedule(NAME).pause();
    const rolledBack = await deploy('0 2 1 1 *');
    expect(await info(old.q)).toMatchObject({ cron: '0 2 1 1 *', state: 'paused' });
    await rolledBack.app.close();
    await expect.poll(() => info(old.q)).toMatchObject({ cron: '0 1 1 1 *', state: 'paused' });
  });

  it('waits for no open transaction that has used the schedule, and holds up no other', async () => {
    const box = sandbox();
    const deploy = (cron: string) => boot({ providers: [reports(cron)] }, {}, box);
    const old = await deploy('0 1 1 1 *');
    const leaving = await deploy('0 2 1 1 *');
    const tx = await box.begin();
    await old.q.schedule(NAME).trigger({ tx });
    await leaving.app.close();
    await letTimePass(box, old.q);
    await deploy('0 3 1 1 *');
    await tx.query('COMMIT');
    await expect.poll(() => info(old.q)).toMatchObject({ cron: '0 3 1 1 *', state: 'active' });
  });

  it('keeps its next tick across a restart, and makes up for one that it missed', async () => {
    const box = sandbox();
    const times: unknown[] = [];
    const providers = [reports({ every: HOUR }, ({ event }) => times.push(event.metadata.scheduledFor))];
    const first = await boot({ providers }, {}, box);
    const { nextAt } = await info(first.q);
    await first.app.close();
    await box.query(`UPDATE ${box.schema}.kanthorq_schedules SET next_at = next_at - ${3 * HOUR}`);

    const { q } = await boot({ providers }, {}, box);
    await expect.poll(() => times).toEqual([nextAt! - HOUR]);
    expect((await info(q)).nextAt).toBe(nextAt);
  });

  it.each([
    ['without the method', {}, false],
    ['that only publishes', { subscribe: false }, true],
    ['that leaves it to others', { consumers: { [NAME]: false as const } }, true],
  ])('stops with its last instance, beside one %s', async (_kind, options, provided) => {
    const Reports = reports({ every: 20 });
    const { app, box } = await boot({ providers: [Reports] });
    const { q } = await boot({ providers: provided ? [Reports] : [] }, options, box);
    await expect.poll(() => ticks(box)).toBeGreaterThan(0);
    await expect(q.schedule(NAME).delete()).rejects.toMatchObject({ code: 'SCHEDULE_DECLARED' });
    await expect(
      q.schedule(NAME).set({ every: HOUR, event: { subject: 'x', body: 1 } }),
    ).rejects.toMatchObject({
      code: 'SCHEDULE_DECLARED',
    });

    await app.close();
    await q.tasks(NAME).cancel((await info(q)).lastEventId!);
    const count = await ticks(box);
    await letTimePass(box, q);
    expect(await ticks(box)).toBe(count);
    expect(await info(q)).toMatchObject({ state: 'undeclared', nextAt: undefined });
    expect(await q.schedule(NAME).delete()).toBe(true);
  });
});

describe('a mistake fails the boot, with or without a database', () => {
  @Injectable()
  class Twice {
    @Schedule('0 1 * * *') @Schedule('0 2 * * *') run() {}
  }

  it.each([
    [reports('0 25 * * *'), /"0 25 \* \* \*" of @Schedule on Reports.run is invalid/],
    [reports('0 3 * * *', undefined, { timeZone: 'Mars/Olympus' }), /"timeZone" of @Schedule on Reports.run/],
    [reports(5000 as never), /first argument of @Schedule on Reports.run/],
    [reports({ every: HOUR, retries: 3 } as never), /Reports.run has no option "retries"/],
    [reports({ every: HOUR, stream: 'default' } as never), /Reports.run cannot take "stream"/],
    [Twice, /Twice.run.*its own "name"/],
  ])('%#', async (provider, message) => {
    const app = await compile(
      { imports: [KanthorQModule.forRoot()], providers: [provider] },
      withRecordingPublishers,
    );
    await expect(app.init()).rejects.toThrow(message);
  });
});
