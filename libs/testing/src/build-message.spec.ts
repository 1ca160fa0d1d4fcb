import { ClaimLostError, InvalidEventError } from 'nestjs-kanthorq/core';
import { buildMessage } from 'nestjs-kanthorq/testing';
import { of } from 'rxjs';
import { expect, it } from 'vitest';
import { collect, setUp } from '../../../test/support/harness.js';

it('looks like a real first delivery', async () => {
  const { q, publisher } = await setUp();
  const input = { id: 'x', subject: 'a.b', body: { at: new Date(0) }, key: 'k', metadata: { by: 'web' } };
  const worker = await collect(q);
  await publisher.send(input);
  await worker.reach(1);
  const { event, task } = worker.messages[0]!;

  const built = buildMessage({ ...input, createdAt: event.createdAt });

  const time = expect.any(Number);
  expect(built.event).toEqual(event);
  expect(built.task).toEqual({
    ...task,
    scheduleAt: time,
    attemptedAt: time,
    createdAt: time,
    updatedAt: time,
  });
});

it('takes a task and a transaction', () => {
  const tx = { save: () => {} };
  const message = buildMessage({ body: null, task: { attemptCount: 3 }, tx });
  expect(message.task).toMatchObject({ attemptCount: 3, eventId: message.event.id });
  expect(message.tx).toBe(tx);
});

it('keeps the first outcome, through destructured methods too', async () => {
  const tx = { query: () => {} };
  const error = new Error('no');
  const [acked, nacked, snoozed] = [1, 2, 3].map((body) => buildMessage({ body }));
  const { ack, nack, extend } = acked!;

  await extend(50);
  expect(acked!.outcome).toBeUndefined();
  await ack({ tx });
  await nack(error);
  await nacked!.nack(error);
  await snoozed!.snooze(100);

  expect(acked).toMatchObject({ outcome: { type: 'ack', tx }, extensions: [50] });
  expect(nacked!.outcome).toEqual({ type: 'nack', error });
  expect(snoozed!.outcome).toEqual({ type: 'snooze', delay: 100 });
});

it('keeps each report of progress, and refuses one that is too large', async () => {
  const message = buildMessage({ body: null });
  await message.progress(1);
  await message.progress({ at: new Date(0) });
  await expect(message.progress('x'.repeat(20_000))).rejects.toThrow('at most');
  expect(message.progressReports).toEqual([1, { at: '1970-01-01T00:00:00.000Z' }]);
  expect(message.task.progress).toEqual(message.progressReports[1]);
});

it('is settled by how its handler ends, and gives the result as it would be kept', async () => {
  const [returned, thrown, snoozed] = [1, 2, 3].map((body) => buildMessage({ body }));
  const error = new Error('no');

  expect(await returned!.deliverTo(() => of(1, new Date(0)))).toBe('1970-01-01T00:00:00.000Z');
  await expect(thrown!.deliverTo(() => Promise.reject(error))).rejects.toBe(error);
  expect(await snoozed!.deliverTo(({ snooze }) => snooze(5).then(() => 'unkept'))).toBeUndefined();

  expect(returned).toMatchObject({ outcome: { type: 'ack' }, task: { result: '1970-01-01T00:00:00.000Z' } });
  expect([thrown!.outcome, snoozed!.outcome]).toEqual([
    { type: 'nack', error },
    { type: 'snooze', delay: 5 },
  ]);
});

it('loses its claim when it is aborted', async () => {
  const message = buildMessage({ body: null });
  message.abort('timeout');
  expect(message.signal.reason).toBe('timeout');
  await expect(message.ack()).rejects.toBeInstanceOf(ClaimLostError);
  await expect(message.extend(1)).rejects.toBeInstanceOf(ClaimLostError);
  expect(message.outcome).toBeUndefined();
});

it('refuses what could never happen', async () => {
  expect(() => buildMessage({ subject: 'order.*', body: 1 })).toThrow(InvalidEventError);
  expect(() => buildMessage({ body: 1, attempt: 2 } as any)).toThrow('has no option "attempt"');
  await expect(buildMessage({ body: 1 }).snooze(-1)).rejects.toThrow('The delay of snooze');
  await expect(buildMessage({ body: 1 }).ack({ query: () => {} } as any)).rejects.toThrow(
    'Its options are: tx',
  );
});
