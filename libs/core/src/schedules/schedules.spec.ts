import { defaultCodec, type KanthorQ } from 'nestjs-kanthorq/core';
import { describe, expect, it, vi } from 'vitest';
import { collect, range, sandbox, setUp } from '../../../../test/support/harness.js';

type Box = ReturnType<typeof sandbox>;

const HOUR = 3_600_000;
const event = { subject: 'report.due', body: { tenant: 7 } };

async function published(box: Box, name = 'report', stream = 'default') {
  const rows = await box.query(
    `SELECT metadata FROM ${box.schema}.kanthorq_stream_${stream} WHERE metadata ->> 'schedule' = $1 ORDER BY seq`,
    [name],
  );
  return rows.map(({ metadata }) => metadata.scheduledFor as number);
}

/** Moves every schedule's next tick into the past, as a downtime would. */
function fallBehind(box: Box, duration: number) {
  return box.query(`UPDATE ${box.schema}.kanthorq_schedules SET next_at = next_at - $1`, [duration]);
}

/** Returns once a schedule that was set now has ticked, so that those due before it have had their turn. */
async function tickElsewhere(box: Box, q: KanthorQ) {
  const before = (await published(box, 'other')).length;
  await q.schedule('other').set({ every: 50, event: { subject: 'other', body: null } });
  await expect.poll(async () => (await published(box, 'other')).length).toBeGreaterThan(before + 2);
  await q.schedule('other').delete();
}

describe('ticks', () => {
  it('are published once each, never early, however many processes run and whatever their clocks say', async () => {
    const box = sandbox();
    const q = await box.connect();
    const engines = [q, await box.connect(), await box.connect()];
    const { messages, reach } = await collect(q);
    const realNow = Date.now;
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + HOUR);
    try {
      const schedule = { every: 40, event: { ...event, key: 'k', metadata: { plan: 'pro' } } };
      await Promise.all(engines.map((each) => each.schedule('report').set(schedule)));
      await reach(10);
    } finally {
      clock.mockRestore();
    }

    const times = await published(box);
    expect(times).toEqual(times.map((_, index) => times[0]! + 40 * index));
    expect(messages[0]!.event).toMatchObject({
      ...event,
      key: 'k',
      metadata: { plan: 'pro', schedule: 'report' },
    });
    for (const { event: tick } of messages)
      expect(tick.createdAt).toBeGreaterThanOrEqual(tick.metadata.scheduledFor as number);
  });

  it('follow an expression with seconds, on the stream that is named', async () => {
    const { box, q } = await setUp();
    await q
      .schedule('report')
      .set({ cron: '* * * * * *', timeZone: 'Asia/Kathmandu', stream: 'jobs', event });
    await expect.poll(async () => (await published(box, 'report', 'jobs')).length).toBeGreaterThan(0);
    expect((await published(box, 'report', 'jobs'))[0]! % 1000).toBe(0);
  });

  it('go on in a process that only polls, when the one that set them has gone', async () => {
    const box = sandbox();
    const worker = await box.connect({ listenConnection: false, pollInterval: 50 });
    const { reach } = await collect(worker);
    const admin = await box.connect({ runSchedules: false });
    await admin.schedule('report').set({ every: 50, event });
    await admin.close();
    await reach(2);
  });

  it('cost an idle process no statement and no listening connection', async () => {
    const box = sandbox();
    const connection = { connectionString: box.options.connection, application_name: box.schema };
    const activity = () =>
      box.query('SELECT pid, query_start FROM pg_stat_activity WHERE application_name = $1 ORDER BY 1', [
        box.schema,
      ]);
    const other = await box.connect();
    await other.schedule('report').set({ every: HOUR, event });
    const q = await box.connect({ connection, pollInterval: 10 });
    const before = await activity();
    await tickElsewhere(box, other);
    expect(await activity()).toEqual(before);
    expect(q.status().listening).toBeUndefined();
  });

  it('go on beside a stream that is locked', async () => {
    const { box, q } = await setUp({ queryTimeout: HOUR });
    await q.schedule('report').set({ every: 50, stream: 'locked', event });
    const tx = await box.begin();
    await tx.query(`LOCK ${box.schema}.kanthorq_stream_locked`);
    await expect.poll(() => q.schedule('report').get()).toMatchObject({ state: 'failing' });
    await tickElsewhere(box, q);
  });

  it('come for each of 10,000 schedules that are due at once', async () => {
    const box = sandbox();
    const admin = await box.connect({ runSchedules: false });
    await admin.schedule('tenant').set({ cron: '0 3 1 1 *', timeZone: 'Europe/Berlin', event });
    const columns = 'cron, time_zone, catch_up, stream_name, subject, body, body_format, metadata';
    await box.query(`
      INSERT INTO ${box.schema}.kanthorq_schedules (name, next_at, ${columns})
      SELECT name || n, 1577844000000, ${columns} FROM ${box.schema}.kanthorq_schedules, generate_series(1, 10000) n`);
    await Promise.all([box.connect(), box.connect()]);

    await expect.poll(() => box.count('kanthorq_schedules', 'last_at IS NOT NULL')).toBe(10_000);
    expect(await box.count('kanthorq_stream_default')).toBe(10_000);
    const page = await admin.schedules({ prefix: 'tenant99', after: 'tenant99', limit: 2 });
    expect(page.map(({ name }) => name)).toEqual(['tenant990', 'tenant9900']);
  });
});

describe('after a downtime', () => {
  it.each([
    [undefined, 5, 1],
    ['none', 5, 0],
    ['all', 5, 5],
    ['all', 5000, 1000],
  ] as const)('catchUp %s turns %i missed ticks into %i', async (catchUp, missed, count) => {
    const box = sandbox();
    const admin = await box.connect({ runSchedules: false });
    await admin.schedule('report').set({ every: HOUR, catchUp, event });
    const { nextAt } = (await admin.schedule('report').get())!;
    await fallBehind(box, missed * HOUR);

    await box.connect();
    await expect.poll(async () => (await admin.schedule('report').get())?.nextAt).toBe(nextAt);
    expect(await published(box)).toEqual(range(count).map((index) => nextAt! - (count - index) * HOUR));
    expect(box.logs.some((line) => line.includes('1000 ticks behind'))).toBe(missed > 1000);
  });

  it('a new process drops no tick while one that was up is still working through them', async () => {
    const box = sandbox();
    const admin = await box.connect({ runSchedules: false });
    const names = range(8).map((index) => `tenant${index}`);
    for (const name of names) await admin.schedule(name).set({ every: HOUR, catchUp: 'none', event });
    await fallBehind(box, 1.5 * HOUR);

    // This plays the other process, which is slow and dies before the last one.
    await box.connect();
    for (const name of names.slice(1)) {
      const advanced = await box.query(
        `UPDATE ${box.schema}.kanthorq_schedules SET next_at = next_at + every FROM pg_sleep(0.2)
         WHERE name = $1 AND next_at < created_at RETURNING name`,
        [name],
      );
      expect(advanced).toEqual([{ name }]);
    }
    await expect.poll(() => box.count('kanthorq_schedules', 'next_at < created_at')).toBe(0);
    expect(await box.count('kanthorq_stream_default')).toBe(0);
  });
});

describe('a schedule', () => {
  it('keeps its next tick and its pause when it is set again, even if the codec never repeats itself', async () => {
    let salt = 0;
    const codec = { ...defaultCodec, encode: (body: unknown) => defaultCodec.encode([body, salt++]) };
    const { q } = await setUp({ codec });
    const report = q.schedule('report');
    await report.set({ every: HOUR, event });
    const before = await report.get();
    expect(before).toMatchObject({ name: 'report', state: 'active', every: HOUR, lastAt: undefined });
    await report.set({ every: HOUR, event });
    expect(await q.schedules()).toEqual([before]);

    await report.set({ cron: '0 3 * * *', timeZone: 'Asia/Kolkata', event });
    expect(new Date((await report.get())!.nextAt!).toISOString()).toContain('T21:30:00.000Z');
    await report.pause();
    await report.set({ every: HOUR, event });
    expect(await report.get()).toMatchObject({ state: 'paused', nextAt: undefined });
  });

  it('publishes nothing while it is paused, and does not make up for that', async () => {
    const { box, q } = await setUp();
    const report = q.schedule('report');
    await report.set({ every: HOUR, catchUp: 'all', event });
    await report.pause();
    await fallBehind(box, 5 * HOUR);
    await tickElsewhere(box, q);
    await report.resume();
    await tickElsewhere(box, q);
    expect(await published(box)).toEqual([]);
    expect((await report.get())?.state).toBe('active');
  });

  it('is triggered without moving its next tick, and deleted', async () => {
    const { q } = await setUp();
    const { messages } = await collect(q);
    const report = q.schedule('report');
    await report.set({ every: HOUR, event });
    const { nextAt } = (await report.get())!;
    const id = await report.trigger();
    await q.drain();
    expect(messages.map((message) => message.event)).toMatchObject([{ id, ...event }]);
    expect(await report.get()).toMatchObject({ nextAt, lastAt: messages[0]!.event.metadata.scheduledFor });

    expect([await report.delete(), await report.delete()]).toEqual([true, false]);
    for (const method of ['pause', 'resume', 'trigger'] as const)
      await expect(report[method]()).rejects.toMatchObject({ code: 'SCHEDULE_NOT_FOUND' });
  });

  it("is set in the app's transaction, which holds up no other schedule", async () => {
    const { box, q } = await setUp();
    const undone = await box.begin();
    await q.schedule('report').set({ every: 50, event }, { tx: undone });
    await undone.query('ROLLBACK');
    expect(await q.schedules()).toEqual([]);

    await q.schedule('report').set({ every: 50, event });
    const tx = await box.begin();
    await q.schedule('report').set({ every: 50, event: { ...event, subject: 'changed' } }, { tx });
    await tickElsewhere(box, q);
    await tx.query('COMMIT');
    await expect.poll(() => box.count('kanthorq_stream_default', `subject = 'changed'`)).toBeGreaterThan(0);
  });

  const mistakes: [object, RegExp][] = [
    [{ cron: '61 * * * *' }, /"61 \* \* \* \*" of schedule "report" is invalid: Invalid value for minute/],
    [{ cron: '* * * *' }, /is invalid/],
    [{ cron: '0 0 3 * * * 2030' }, /is invalid/],
    [{ cron: '2030-01-01T00:00:00' }, /is invalid/],
    [{ cron: '0 0 31 2 *' }, /never comes/],
    [{ cron: '0 3 * * *', timeZone: 'Europe/Atlantis' }, /"timeZone".*Europe\/Atlantis/],
    [{ cron: '0 3 * * *', timezone: 'UTC' }, /no option "timezone"/],
    [{ cron: '0 3 * * *', every: 1000 }, /exactly one/],
    [{}, /exactly one/],
    [{ every: 0 }, /"every"/],
    [{ every: 1000, event: { ...event, id: 'same' } }, /no option "id"/],
    [{ every: 1000, event: { ...event, subject: 'a b' } }, /"subject"/],
  ];

  it('refuses a bad expression, zone or event', async () => {
    const { q } = await setUp();
    for (const [options, message] of mistakes)
      await expect(q.schedule('report').set({ event, ...options } as never)).rejects.toThrow(message);
    expect(await q.schedules()).toEqual([]);
  });

  it('fails alone and visibly, and loses no tick', async () => {
    const box = sandbox();
    const admin = await box.connect({ runSchedules: false });
    for (const name of ['a', 'refused', 'unreadable', 'z'])
      await admin.schedule(name).set({ every: HOUR, event: { subject: name, body: null } });
    const { schema } = box;
    await box.query(`
      ALTER TABLE ${schema}.kanthorq_stream_default ADD CONSTRAINT picky CHECK (subject <> 'refused');
      UPDATE ${schema}.kanthorq_schedules SET every = NULL, cron = '0 * * * *', time_zone = 'Not/Known' WHERE name = 'unreadable'`);
    await fallBehind(box, 2 * HOUR);

    const q = await box.connect();
    const states = async () => (await q.schedules()).map(({ state, lastAt }) => (lastAt ? 'ticked' : state));
    await expect.poll(states).toEqual(['ticked', 'failing', 'failing', 'ticked']);
    expect((await q.schedule('refused').get())?.error).toContain('picky');

    await box.query(`
      ALTER TABLE ${schema}.kanthorq_stream_default DROP CONSTRAINT picky;
      UPDATE ${schema}.kanthorq_schedules SET retry_at = 0`);
    await tickElsewhere(box, q);
    await expect.poll(states).toEqual(['ticked', 'ticked', 'failing', 'ticked']);
    expect(box.logs.filter((line) => line.includes('cannot publish'))).toHaveLength(2);
  });
});
