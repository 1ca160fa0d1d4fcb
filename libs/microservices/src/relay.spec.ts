import { TaskState } from 'nestjs-kanthorq/core';
import { startRelay } from 'nestjs-kanthorq/microservices';
import { EMPTY, from, lastValueFrom, NEVER, type Observable, throwError } from 'rxjs';
import { expect, it } from 'vitest';
import { gate, setUp, stateOf } from '../../../test/support/harness.js';
import { onEvent, transport } from '../../../test/support/transport.js';

const relay = { consumer: 'worker', subjects: '>' };
const broker = (emit: (pattern: unknown, data: unknown) => Observable<any>) => ({ emit });

it('forwards events under the patterns that they were emitted with', async () => {
  const [here, there] = [transport(), transport()];
  const seen: unknown[] = [];
  await there.serve([onEvent({ event: 'was paid' }, (data) => seen.push(data))]);
  await lastValueFrom(here.client().emit({ event: 'was paid' }, 5));
  await startRelay(await here.box.connect(), { ...relay, client: there.client() });
  await expect.poll(() => seen).toEqual([5]);
});

it('acks only once the client has accepted the event', async () => {
  const { q, publisher } = await setUp();
  const accepted = gate();
  const sent: unknown[] = [];
  await startRelay(q, {
    ...relay,
    client: broker((...args) => (sent.push(args), from(accepted.opened))),
    map: ({ id, subject }) => ({ pattern: `out.${subject}`, data: { id } }),
  });
  const [id] = await publisher.send({ subject: 'a', body: 1 });
  await expect.poll(() => sent).toEqual([['out.a', { id }]]);
  await stateOf(q, id).toBe(TaskState.Running);
  accepted.open();
  await stateOf(q, id).toBe(TaskState.Completed);
});

it('outlasts refusals and silence on one retry, logging once and no password', async () => {
  const { box, q, publisher } = await setUp();
  const answers = [
    throwError(() => ({ err: new Error('amqp://me:hunter2@broker is down'), url: 'hunter2' })),
    NEVER,
    NEVER,
    EMPTY,
  ];
  await startRelay(q, {
    ...relay,
    client: broker(() => answers.shift()!),
    timeout: 50,
    backoff: 0,
    attemptMax: 1,
  });
  const [id] = await publisher.send({ subject: 'a', body: 1 });
  await stateOf(q, id).toBe(TaskState.Completed);
  const { errors } = (await q.tasks('worker').get(id!))!;
  expect(errors).toMatchObject([{ message: expect.stringMatching(/is down/) }]);
  expect(box.logs.filter((line) => line.includes('The relay'))).toEqual([
    expect.stringMatching(/^warn: .*keeps trying: no answer within 50 ms/),
    expect.stringMatching(/^log: .*again/),
  ]);
  expect(JSON.stringify([errors, box.logs])).not.toContain('hunter2');
});

it('discards an event that Nest could never emit, and refuses bad options', async () => {
  const { q, publisher } = await setUp();
  await startRelay(q, { ...relay, client: broker(() => EMPTY) });
  const [id] = await publisher.send({ subject: 'a', body: null });
  await stateOf(q, id).toBe(TaskState.Discarded);
  await expect(startRelay(q, relay as never)).rejects.toThrow(/"client" of startRelay must be a ClientProxy/);
});
