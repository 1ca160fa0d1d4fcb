import { MessageHandlerRegister, TaskState } from 'nestjs-kanthorq/core';
import { expect, it } from 'vitest';
import { aborted, collect, range, stateOf } from '../../../test/support/harness.js';
import { setUpCli } from './harness.js';

const HOUR = 3_600_000;

it('leads from the stats to 34 bounces on one line, and dismisses only those', async () => {
  const { cli, json, q, publisher } = await setUpCli();
  const mailer = { broken: true };
  await collect(q, { attemptMax: 0 }, ({ event }) => mailer.broken && Promise.reject(new Error(event.body)));
  const errors = [
    ...range(34).map((n) => `550 user${n}@example.com bounced`),
    'SMTP is down',
    'Bad template',
  ];
  await publisher.send(errors.map((body) => ({ subject: 'mail', body })));
  await q.drain();
  mailer.broken = false;

  const { out } = await cli('stats');
  expect(out).toMatch(/worker +default +failing .*Needs attention:\n {2}worker: .*36 tasks/s);
  const failures = await cli(/ {4}kanthorq (.*)/.exec(out)![1]!);
  expect(failures.out).toMatch(/^CONSUMER.*\nworker +34 .*550 \* bounced\n.*\n.*\n$/);
  expect(failures.err).toContain(`--group '550 * bounced' worker`);
  expect((await cli(['tasks', 'dismiss', 'worker', '--all', '--group', '550 * bounced', '-y'])).out).toBe(
    'Dismissed 34 tasks.\n',
  );
  expect(await json('tasks retry worker --all --error smtp -y')).toEqual({ resumed: 1 });
  const [{ eventId }] = await json('tasks list worker --state discarded');
  expect(await json(`tasks dismiss worker ${eventId}`)).toEqual({ changed: [eventId], unchanged: [] });
  await q.drain();
  expect((await cli('stats')).out).not.toContain('Needs attention');
  await q.history();
  expect((await cli('history worker --period week')).out).toMatch(
    /^FROM +COMPLETED +FAILED.*\n\d{4}-.*Z +\d+ +\d+/,
  );
});

it('suggests a retry of just the failures that it counted, whatever their error holds', async () => {
  const { cli, q, publisher } = await setUpCli();
  await collect(q, { attemptMax: 0 }, () => Promise.reject(new Error('Bell\u0007')));
  await publisher.send(['a', 'a', 'b'].map((subject) => ({ subject, body: 0 })));
  await q.drain();
  const { err } = await cli('tasks failures worker --subject a --from 1h');
  expect(err).toContain(String.raw`--group 'Bell\u0007'`);
  const suggested = /group: kanthorq (.*)/.exec(err)![1]!.replaceAll("'", '');
  expect((await cli(`${suggested} -y`)).out).toBe('Resumed 2 tasks.\n');
});

it('calls a consumer crashing whose task has lost its worker twice in a row', async () => {
  const { box, cli, q, publisher } = await setUpCli({ shutdownTimeout: 0 });
  const seen = await collect(q, { roles: ['primary'] }, ({ signal }) => aborted(signal));
  await publisher.send({ id: 'poison', subject: 'a', body: 0 });
  await seen.reach(1);
  const message = 'The worker that held this task died or stopped responding.';
  const deaths = JSON.stringify([1, 2].map((at) => ({ at, message, stack: '' })));
  await box.query(`
    UPDATE ${box.schema}.kanthorq_consumer_worker
    SET claim = NULL, suspect = true, schedule_at = updated_at, attempted_error = '${deaths}'`);
  const { out } = await cli('stats');
  expect(out).toMatch(/worker +default +crashing .*It runs 1 task one at a time/s);
  expect((await cli(/ {4}kanthorq (.*)/.exec(out)![1]!)).out).toMatch(/poison +a +recovering .*died/);
});

it('sends an event with no position to the doctor', async () => {
  const { box, cli, q, publisher } = await setUpCli();
  for (const id of ['lost', 'placed'])
    await publisher.send({ id, subject: 'a', body: 0 }).then(() => q.stats());
  await box.query(`DELETE FROM ${box.schema}.kanthorq_commit_log WHERE last_position = 1`);
  expect((await cli('events show lost')).out).toContain('kanthorq doctor --repair');
});

it('shows reminders as scheduled, runs one now, and cancels the rest', async () => {
  const { cli, json, q, publisher } = await setUpCli();
  await collect(q);
  await publisher.send(
    [3, 5, 4].map((n) => ({
      id: `in${n}`,
      subject: 'remind',
      key: `user-${n}`,
      body: { n },
      delay: n * HOUR,
    })),
  );
  await q.drain();
  expect((await cli('stats')).out).toMatch(/WAITING +SCHEDULED.*\nworker +default +active +0 +- +0 +3 /);
  expect((await cli('tasks list worker --state scheduled')).out).toMatch(
    /DUE +BODY\nin3 +remind +user-3 +scheduled +0 +in 3 h \(.*Z\) +{"n":3}\nin4 .*\nin5 /,
  );
  const { out } = await cli('tasks show worker in5');
  expect((await cli(/To run it now: kanthorq (.*)/.exec(out)![1]!)).out).toBe('Started 1 task.\n');
  await stateOf(q, 'in5').toBe(TaskState.Completed);
  expect((await cli('tasks run worker in5')).code).toBe(5);
  expect(await json('tasks cancel worker --all --state waiting -y')).toEqual({ cancelled: 0 });
  expect(await json('tasks cancel worker --all --state scheduled -y')).toEqual({ cancelled: 2 });
});

it('pauses a consumer for a while, and shows its limits', async () => {
  const { cli, q } = await setUpCli();
  await collect(q, { rateLimit: { max: 10, per: 90_000 } });
  expect((await cli('consumers pause worker --for 3h')).out).toContain('for 3 h');
  expect((await cli('stats')).out).toContain('worker: It is paused, and resumes in 3 h.');
  expect((await cli('consumers list')).out).toContain('rate limit: 10 per 90 s');
  expect((await cli('consumers pause worker --for 0s')).code).toBe(2);
});

it('lists, triggers, pauses, resumes and deletes a schedule', async () => {
  const { cli, json, q } = await setUpCli();
  const seen = await collect(q);
  await q.schedule('nightly').set({ cron: '0 3 1 1 *', event: { subject: 'report', body: 1 } });
  expect((await cli('schedules list')).out).toMatch(
    /nightly +active +0 3 1 1 \* \(UTC\) +- +in .*report on default/,
  );
  const { eventId } = await json('schedules trigger nightly');
  await expect.poll(() => seen.messages.map(({ event }) => event.id)).toEqual([eventId]);
  await cli('schedules pause nightly');
  expect(await json('schedules list')).toMatchObject([{ state: 'paused' }]);
  await cli('schedules resume nightly');
  expect(await json('schedules list')).toMatchObject([{ state: 'active' }]);
  expect((await cli('schedules delete nightly')).code).toBe(2);
  expect((await cli('schedules delete nightly -y')).code).toBe(0);
  expect((await cli('schedules trigger nightly')).code).toBe(4);
});

it('says why a projection is stuck, and skips, resets and deletes it', async () => {
  const { cli, json, q } = await setUpCli();
  const store = await q.store('orders');
  await store.write(
    'order-1',
    ['bad', 'good'].map((type) => ({ type, data: {} })),
  );
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['order-%'] });
  const handled: string[] = [];
  const handlers = new MessageHandlerRegister()
    .on('bad', () => Promise.reject(new Error('No such table')))
    .on('good', () => void handled.push('good'));
  const subscription = await merged.subscription({ name: 'totals', handlers });
  await subscription.start();
  await expect
    .poll(async () => (await cli('projections list')).out)
    .toMatch(/totals is stuck in partition 0 .*No such table/);

  const { out } = await cli('projections show totals');
  expect((await cli(`${/To skip it: kanthorq (.*)/.exec(out)![1]} -y`)).code).toBe(0);
  await expect.poll(() => handled).toEqual(['good']);
  expect(await json('projections show totals')).toMatchObject({
    skippedMessages: [{ type: 'bad', by: 'operator' }],
  });
  expect((await cli('projections skip totals -y')).code).toBe(5);

  await subscription.stop();
  expect((await cli('projections reset totals -y')).code).toBe(0);
  expect(await json('projections list')).toMatchObject([{ lag: 2 }]);
  expect((await cli('projections delete totals -y')).code).toBe(0);
  expect((await cli('projections reset totals -y')).code).toBe(4);
  const { err } = await cli('projections list');
  expect((await cli(`${/space: kanthorq (.*)/.exec(err)![1]} -y`)).code).toBe(0);
  expect(await q.aggregatedStreams()).toEqual([]);
});
