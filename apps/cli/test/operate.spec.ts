import { TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, it } from 'vitest';
import { collect, stateOf } from '../../../test/support/harness.js';
import { setUpCli } from './harness.js';

async function withFailures(message = 'SMTP is down') {
  const parts = await setUpCli();
  const mailer = { broken: true };
  await collect(parts.q, { attemptMax: 0 }, () => mailer.broken && Promise.reject(new Error(message)));
  await parts.publisher.send(
    ['e1', 'e2', 'e3'].map((id) => ({ id, subject: `order.${id}`, key: `key-${id}`, body: { message } })),
  );
  await parts.q.drain();
  mailer.broken = false;
  return parts;
}

describe('an operator', () => {
  it('finds an event, sees why it failed, and retries it with the command that is shown', async () => {
    const { cli, q } = await withFailures();
    await collect(q, { consumer: 'users', subjects: 'user.>' });
    expect((await cli('events list --key key-e2')).out).toMatch(
      /^EVENT.*\ne2 .*order.e2 +key-e2 +{"message.*\n$/,
    );
    const { out } = await cli('events show e2');
    expect(out).toMatch(/users: filtered out\./);
    expect(out).toMatch(/worker: discarded\..*\n.*\n +Error: SMTP is down/);
    expect(await cli(/To retry: kanthorq (.*)/.exec(out)![1]!)).toMatchObject({
      code: 0,
      out: 'Resumed 1 task.\n',
    });
    await stateOf(q, 'e2').toBe(TaskState.Completed);
  });

  it("sees only the app's stack frames in an event's fates, and all of them in its task", async () => {
    const { cli, q, publisher } = await setUpCli();
    const stack = [
      'Error: down',
      '    at Mailer.send (/app/mailer.js:1:1)',
      '    at callOne (file:///app/node_modules/nestjs-kanthorq/dist/invoke-handler.js:1:1)',
      '    at AsyncResource.runInAsyncScope (node:async_hooks:1:1)',
    ].join('\n');
    await collect(q, { attemptMax: 0 }, () => Promise.reject(Object.assign(new Error('down'), { stack })));
    await publisher.send({ id: 'e1', subject: 's', body: 0 });
    await q.drain();
    expect((await cli('events show e1')).out).toMatch(/mailer.js:1:1\)\n {2}To retry/);
    expect((await cli('tasks show worker e1')).out).toMatch(/invoke-handler.*\n.*async_hooks/);
  });

  it('retries a task that waits for its backoff', async () => {
    const { cli, q, publisher } = await setUpCli();
    await collect(
      q,
      { backoff: 600_000 },
      ({ task }) => task.attemptCount === 1 && Promise.reject(new Error('down')),
    );
    await publisher.send({ id: 'e1', subject: 's', body: 0 });
    await stateOf(q, 'e1').toBe(TaskState.Retryable);
    const { out } = await cli('events show e1');
    expect((await cli(/To retry: kanthorq (.*)/.exec(out)![1]!)).code).toBe(0);
    await stateOf(q, 'e1').toBe(TaskState.Completed);
  });

  it('is told which other streams hold a key', async () => {
    const { cli, q } = await withFailures();
    await q.publisher('billing').send({ subject: 'invoice.sent', key: 'invoice-7', body: 0 });
    expect((await cli('events list --key invoice-7')).err).toBe(
      'The stream "billing" has events with this key: add --stream billing\n',
    );
    expect((await cli('events list --key invoice-7 --stream default')).err).toBe('');
    expect((await cli('events list --key key-e1')).err).toBe('');
  });

  it('gets JSON for scripts, page by page', async () => {
    const { json } = await withFailures();
    expect(await json('tasks list --state discarded --limit 2')).toMatchObject([
      { consumer: 'worker', eventId: 'e3', state: 'discarded', errors: [{ message: 'SMTP is down' }] },
      { eventId: 'e2' },
    ]);
    expect(await json('tasks list worker --after e2')).toMatchObject([{ eventId: 'e1' }]);
    expect(await json('tasks show worker e1')).toMatchObject({ attemptCount: 1 });
    const { cursor } = await json('events list --limit 2');
    expect(await json(`events list --cursor ${cursor}`)).toMatchObject({ events: [{ id: 'e1' }] });
    expect(await json('events show e1')).toMatchObject({
      stream: 'default',
      body: { message: 'SMTP is down' },
      fates: [{ task: { state: 'discarded' } }],
    });
    expect(await json('stats')).toMatchObject({
      streams: [{ head: 3 }],
      consumers: [{ tasks: { discarded: 3 } }],
    });
    expect(await json('consumers list')).toMatchObject([{ name: 'worker', attemptMax: 0 }]);
    expect(await json('consumers replay worker --from 2026-01-31 --yes')).toEqual({
      consumer: 'worker',
      from: Date.UTC(2026, 0, 31),
    });
  });

  it('resumes in bulk, cancels, and learns what did not change', async () => {
    const { cli, json, q, publisher } = await withFailures();
    expect(await json('tasks resume worker --all --to 1h --yes')).toEqual({ resumed: 0 });
    expect(await json('tasks resume worker --all --subject order.e1 --from 1h --yes')).toEqual({
      resumed: 1,
    });
    await publisher.send({ id: 'later', subject: 's', body: 0, delay: 600_000 });
    await stateOf(q, 'later').toBe(TaskState.Available);
    expect(await cli('tasks cancel worker later e2 -y')).toEqual({
      code: 5,
      out: 'Cancelled 1 task.\n',
      err: 'error: There is no available, running or retryable task for: e2\n',
    });
    await stateOf(q, 'later').toBe(TaskState.Cancelled);
  });

  it('skips a task that blocks its key', async () => {
    const { cli, q, publisher } = await setUpCli();
    await collect(
      q,
      { attemptMax: 0, ordered: { onDiscard: 'block' } },
      ({ event }) => event.id === 'bad' && Promise.reject(new Error('no')),
    );
    await publisher.send(['bad', 'next'].map((id) => ({ id, subject: 's', key: 'k', body: 0 })));
    await q.drain();
    expect((await cli('events show next')).out).toContain('waits for an earlier event of its key');
    expect((await cli('tasks skip worker bad --yes')).code).toBe(0);
    await stateOf(q, 'next').toBe(TaskState.Completed);
  });

  it('pauses, resumes, replays and deletes a consumer', async () => {
    const { cli, q } = await withFailures();
    await cli('consumers pause worker');
    await cli('consumers replay worker --from beginning --yes');
    expect((await cli('stats')).out).toMatch(/\nworker +default +paused +3 /);
    await cli('consumers resume worker');
    await stateOf(q, 'e3').toBe(TaskState.Completed);
    expect((await cli('consumers delete worker', { terminal: true, input: 'y\n' })).code).toBe(0);
    expect(await q.consumers()).toEqual([]);
  });

  it.each([
    'consumers delete worker',
    'consumers replay worker --from 1d',
    'tasks resume worker --all',
    'tasks cancel worker e1',
  ])('is asked before "%s"', async (args) => {
    const { cli, q } = await withFailures();
    expect(await cli(args, { input: 'y\n' })).toMatchObject({
      code: 2,
      err: expect.stringContaining('--yes'),
    });
    for (const input of ['\n', 'no\n', '']) {
      expect(await cli(args, { terminal: true, input })).toMatchObject({
        code: 5,
        err: expect.stringMatching(/\[y\/N].*Nothing was changed/),
      });
    }
    expect((await q.stats()).consumers).toMatchObject([{ position: 3, tasks: { discarded: 3 } }]);
  });

  it('can take back a confirmed command with Ctrl+C while it connects', async () => {
    const { begin, q } = await withFailures();
    expect((await begin('consumers delete worker --yes').interrupt()).code).toBe(130);
    expect(await q.consumers()).toHaveLength(1);
  });

  it('gets one line and an exit code for each mistake', async () => {
    const { cli } = await withFailures();
    const cases = [
      ['tasks list typo', 4, /no consumer "typo"/],
      ['consumers delete typo', 4, /no consumer "typo"/],
      ['tasks cancel typo e1', 4, /no consumer "typo"/],
      ['tasks skip typo e1', 4, /no consumer "typo"/],
      ['tasks resume typo --all', 4, /no consumer "typo"/],
      ['events show key-e1', 4, /events list --key/],
      ['tasks show worker typo', 4, /events show typo/],
      ['events show typo', 4, /no event "typo" in any stream/],
      ['sub --stream typo', 4, /no stream "typo"/],
      ['tasks list --state dead', 2, /discarded/],
      ['tasks resume worker', 2, /either event ids or --all/],
      ['tasks resume worker e1 --from 1h', 2, /either event ids or --all/],
      ['consumers replay worker --from 2026-02-30', 2, /Give a time/],
      ['consumers replay worker --from 2026-01-01T10:00', 2, /Give a time/],
      ['stat', 2, /Did you mean stats/],
    ] as const;
    for (const [args, code, message] of cases) {
      const result = await cli(args);
      expect(result).toMatchObject({ code, out: '', err: expect.stringMatching(message) });
      expect(result.err.trim()).not.toContain('\n');
    }
  });

  it("is safe from control characters in users' text", async () => {
    const hostile = '\u001b[2J\u009b31m\r\u0007\u202eevil';
    const { cli, json, publisher } = await withFailures(hostile);
    await publisher.send({
      id: hostile,
      subject: 's',
      key: hostile,
      metadata: { hostile },
      body: Buffer.from(hostile),
    });
    const commands = [
      'events list',
      'events show e1',
      `events show ${hostile}`,
      'tasks list',
      'tasks show worker e1',
      'sub --from beginning --limit 4',
      hostile,
    ];
    for (const args of commands.flatMap((command) => [command, `${command} --json`])) {
      const { out, err } = await cli(args);
      expect(out + err, args).toContain('\\u001b[2J');
      expect((out + err).replaceAll('\n', ''), args).not.toMatch(/[\p{Cc}\u202e]/u);
    }
    expect((await json('events show e1')).body).toEqual({ message: hostile });
  });
});
