import { defaultCodec, DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';

const noPolling = { pollInterval: 600_000 };
const HOUR = 3_600_000;
const named = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id }));

describe('deadLetter', () => {
  test('is published with each kind of discard, and never for a dead letter', async () => {
    const { box, q, publisher } = await setUp();
    const options = { subjects: 'a', attemptMax: 0, deadLetter: 'dead.a', visibilityTimeout: 1001 };
    const alerts = await collect(
      q,
      { consumer: 'alerts', subjects: 'dead.>', attemptMax: 0, deadLetter: 'dead.alerts' },
      () => Promise.reject(new Error('pager down')),
    );
    const tx = await box.client();
    await collect(q, options, async ({ event, signal, nack }) => {
      if (event.id === 'timed out') return aborted(signal);
      if (event.id !== 'in a transaction') throw new Error('"quoted" \\ 😀');
      await tx.query('BEGIN');
      await nack(new DiscardError('undone'), { tx });
      await tx.query('ROLLBACK; BEGIN');
      await nack(new DiscardError('no'), { tx });
      return tx.query('COMMIT');
    });
    await publisher.send(named('thrown', 'timed out', 'in a transaction'));
    await alerts.reach(3);
    await q.drain();
    const letter = (eventId: string, message: unknown) => ({
      consumer: 'worker',
      eventId,
      subject: 'a',
      errors: [{ at: expect.any(Number), message, stack: expect.any(String) }],
    });
    expect(alerts.bodies().toSorted((a, b) => a.eventId.localeCompare(b.eventId))).toEqual([
      letter('in a transaction', 'no'),
      letter('thrown', '"quoted" \\ 😀'),
      letter('timed out', expect.stringContaining('timed out')),
    ]);
    expect(await box.count('kanthorq_stream_default')).toBe(6);
  });

  test('is published when the engine discards: after lost workers, and for a subject that nobody declares', async () => {
    const { box, q, publisher } = await setUp();
    const options = { attemptMax: 0, deadLetter: 'dead' };
    const oblivious = { ...noPolling, listenConnection: false as const, workerTimeout: HOUR };
    await publisher.send([...named('fatal'), { id: 'unwanted', subject: 'b', body: 0, delay: HOUR }]);
    const doomed = await collect(await box.connect(oblivious), options, () => new Promise(() => {}));
    await doomed.reach(1);
    const died = { at: 0, message: 'The worker that held this task died or stopped responding.', stack: '' };
    await box.query(
      `UPDATE ${box.schema}.kanthorq_consumer_worker SET schedule_at = 0, suspect = true, attempted_error = $1`,
      [JSON.stringify([died, died])],
    );
    await box.query(`UPDATE ${box.schema}.kanthorq_declarations SET ended_at = 1`);
    await collect(q, { ...options, subjects: 'a' });
    const alerts = await collect(q, { consumer: 'alerts', subjects: 'dead' });
    await q.cleanUp();
    await expect
      .poll(() =>
        alerts
          .bodies()
          .map(({ eventId }) => eventId)
          .toSorted(),
      )
      .toEqual(['fatal', 'unwanted']);
  });
});

test('progress shows at once, is coalesced and bounded, and its last value stays', async () => {
  const { box, q, publisher } = await setUp();
  await box.query(`
    CREATE TABLE ${box.schema}.writes ();
    CREATE FUNCTION ${box.schema}.count_write() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN INSERT INTO ${box.schema}.writes DEFAULT VALUES; RETURN NULL; END';
    CREATE TRIGGER counting AFTER INSERT ON ${box.schema}.kanthorq_task_progress EXECUTE FUNCTION ${box.schema}.count_write()`);
  const seen: unknown[] = [];
  await collect(q, {}, async ({ progress, event }) => {
    await progress({ step: 'nul \0' });
    seen.push((await q.tasks('worker').get(event.id))?.progress);
    seen.push(await progress('x'.repeat(20_000)).catch(({ message }) => message));
    for (const n of range(5000)) await progress(n);
  });
  await publisher.send(named('job'));
  expect(await q.tasks('worker').waitFor('job')).toMatchObject({
    state: TaskState.Completed,
    progress: 4999,
  });
  expect(seen).toEqual([{ step: 'nul \0' }, expect.stringContaining('at most 16384 bytes')]);
  expect(await box.count('writes')).toBeLessThan(50);
});

test('keepResult stores through the codec; a bad result is logged, and a replay starts without one', async () => {
  const codec = {
    encode: async (body: unknown) => ({
      bytes: defaultCodec.encode(body).bytes.reverse(),
      format: 'reversed',
    }),
    decode: ({ bytes }: { bytes: Buffer }) => JSON.parse(Buffer.from(bytes).reverse().toString()),
  };
  const { box, q, publisher } = await setUp({ codec });
  let replayed = false;
  const seen = await collect(q, { keepResult: true }, async ({ event, ack }) => {
    if (event.id === 'acked') await ack();
    return replayed ? undefined : event.id === 'bad' ? 1n : { of: event.id };
  });
  await publisher.send(named('acked', 'bad', 'plain'));
  await q.drain();
  const results = async () =>
    (await q.tasks('worker').list({ state: TaskState.Completed })).map(({ result }) => result);
  expect(await results()).toEqual([{ of: 'acked' }, undefined, { of: 'plain' }]);
  expect(box.logs).toEqual([expect.stringContaining('"bad", but its result is not kept')]);

  replayed = true;
  await q.consumer('worker').replay({ from: 'beginning' });
  await seen.reach(6);
  await q.drain();
  expect(await results()).toEqual([undefined, undefined, undefined]);
});

describe('waitFor', () => {
  test('is woken from another process, for a task that has no row yet and however it ends', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const tx = await box.client();
    const options = { keepResult: true, autoStart: false };
    const { subscriber } = await collect(
      await box.connect(noPolling),
      options,
      async ({ event, ack, signal }) => {
        if (event.id === 'discarded') throw new DiscardError();
        if (event.id === 'cancelled') return aborted(signal);
        if (event.id === 'completed') return 7;
        await tx.query('BEGIN');
        await ack({ tx });
        return tx.query('COMMIT').then(() => {});
      },
    );
    const ids = ['completed', 'discarded', 'cancelled', 'in a transaction'];
    const waits = ids.map((id) => q.tasks('worker').waitFor(id));
    await expect.poll(() => box.count('kanthorq_awaited_consumers')).toBe(1);
    await publisher.send(named(...ids));
    subscriber.start();
    await stateOf(q, 'cancelled').toBe(TaskState.Running);
    await q.tasks('worker').cancel('cancelled');
    expect(await Promise.all(waits)).toMatchObject([
      { state: TaskState.Completed, result: 7 },
      { state: TaskState.Discarded },
      { state: TaskState.Cancelled },
      { state: TaskState.Completed },
    ]);
  });

  test('ends at its timeout, its signal, a close or a delete, and when no task can come', async () => {
    const { box, q, publisher } = await setUp();
    const release = gate();
    await collect(q, { subjects: 'a' }, () => release.opened);
    await publisher.send([...named('slow'), { id: 'other', subject: 'b', body: 0 }]);
    const tasks = q.tasks('worker');
    const code = (wait: Promise<unknown>) => wait.catch((error) => error.code ?? error);
    expect(await code(tasks.waitFor('slow', { timeout: 20 }))).toBe('WAIT_TIMEOUT');
    expect(await code(tasks.waitFor('other'))).toBe('TASK_NOT_FOUND');
    const controller = new AbortController();
    const aborting = code(tasks.waitFor('slow', { signal: controller.signal }));
    controller.abort('enough');
    expect(await aborting).toBe('enough');

    const closing = await box.connect();
    const closed = code(closing.tasks('worker').waitFor('slow'));
    await closing.tasks('worker').get('slow');
    await closing.close();
    expect(await closed).toBe('CLOSED');
    const deleted = code(tasks.waitFor('slow'));
    await q.consumer('worker').delete();
    expect(await deleted).toBe('CONSUMER_NOT_FOUND');
    await q.cleanUp();
    expect([await box.count('kanthorq_consumer_controls'), await box.count('kanthorq_filters')]).toEqual([
      0, 0,
    ]);
  });
});

test.each(['alone', 'in a transaction'])(
  'waitFor gets the result of a handler that acks first, %s',
  async (how) => {
    const { box, q, publisher } = await setUp(noPolling);
    const acked = gate();
    await collect(q, { keepResult: true }, async ({ event, ack }) => {
      const tx = how === 'alone' ? undefined : await box.begin();
      await ack({ tx });
      await tx?.query('COMMIT');
      await acked.opened;
      if (event.id === 'throws') throw new Error('late');
      return event.id === 'value' ? 42 : undefined;
    });
    const ids = await publisher.send(named('value', 'nothing', 'throws'));
    for (const id of ids) await stateOf(q, id).toBe(TaskState.Completed);
    const tasks = q.tasks('worker');
    const waits = Promise.all(ids.map((id) => tasks.waitFor(id)));
    await expect(tasks.waitFor('value', { timeout: 100 })).rejects.toMatchObject({ code: 'WAIT_TIMEOUT' });
    acked.open();
    expect((await waits).map(({ result }) => result)).toEqual([42, undefined, undefined]);
  },
);

test('waitFor ends when its event is deleted before the consumer has reached it', async () => {
  const { q, publisher } = await setUp({ pollInterval: 50 });
  await collect(q, { subjects: 'a', autoStart: false });
  await publisher.send([...named('gone'), { id: 'other', subject: 'b', body: 0 }]);
  const waiting = q.tasks('worker').waitFor('gone');
  await expect(q.tasks('worker').waitFor('other')).rejects.toMatchObject({ code: 'TASK_NOT_FOUND' });
  await q.stream().deleteEvents({ ids: ['gone'] });
  expect(await waiting).toMatchObject({ eventId: 'gone', state: TaskState.Cancelled });
});
