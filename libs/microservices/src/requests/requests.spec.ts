import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { RpcException } from '@nestjs/microservices';
import { type Codec, defaultCodec } from 'nestjs-kanthorq/core';
import { KanthorQRecordBuilder } from 'nestjs-kanthorq/microservices';
import {
  concat,
  EMPTY,
  finalize,
  firstValueFrom,
  from,
  interval,
  lastValueFrom,
  NEVER,
  of,
  take,
  tap,
  throwError,
} from 'rxjs';
import { describe, expect, it } from 'vitest';
import { aborted, gate, range } from '../../../../test/support/harness.js';
import { onEvent, onRequest, transport, valuesOf } from '../../../../test/support/transport.js';

const echo = onRequest('echo', (data) => data);
const within = (timeout: number) => new KanthorQRecordBuilder(1).setTimeout(timeout).build();
const leftOver = (box: ReturnType<typeof transport>['box']) =>
  expect.poll(async () => (await box.count('kanthorq_requests')) + (await box.count('kanthorq_replies')));

describe('replies', () => {
  it('are values, streams or errors, and leave nothing behind', async () => {
    const { box, serve, client } = transport();
    const results: Record<string, () => unknown> = {
      nothing: () => undefined,
      null: () => null,
      empty: () => EMPTY,
      falsy: () => of(0, '', false, null),
      many: () => from(range(5000)),
      slow: () => interval(2).pipe(take(20)),
      lookalike: () => ({ err: 'no error', isDisposed: false }),
      broken: () =>
        concat(
          of(1, 2),
          throwError(() => new RpcException({ code: 7 })),
        ),
      rpc: () => Promise.reject(new RpcException('No such order')),
      bug: () => Promise.reject(new Error('secret')),
    };
    await serve([onRequest({ cmd: 'do' }, (name) => results[name]!())], { pollInterval: 600_000 });
    const sender = client({ pollInterval: 600_000 });
    const ask = (name: string) => sender.send({ cmd: 'do' }, name);

    expect(await valuesOf(ask('nothing'))).toEqual([]);
    expect(await valuesOf(ask('null'))).toEqual([null]);
    expect(await valuesOf(ask('empty'))).toEqual([]);
    expect(await valuesOf(ask('falsy'))).toEqual([0, '', false, null]);
    expect(await valuesOf(ask('many'))).toEqual(range(5000));
    expect(await valuesOf(ask('slow'))).toEqual(range(20));
    expect(await valuesOf(ask('lookalike'))).toEqual([results.lookalike!()]);
    const before: unknown[] = [];
    await expect(valuesOf(ask('broken').pipe(tap((n) => before.push(n))))).rejects.toEqual({ code: 7 });
    expect(before).toEqual([1, 2]);
    await expect(valuesOf(ask('rpc'))).rejects.toEqual({ status: 'error', message: 'No such order' });
    await expect(valuesOf(ask('bug'))).rejects.toEqual({ status: 'error', message: 'Internal server error' });
    await leftOver(box).toBe(0);
    expect(box.logs).toEqual([]);
  });

  it('may be megabytes, bytes or odd text', async () => {
    const { serve, client } = transport();
    await serve([echo, onRequest('thrice', (data) => of(data, data, data))]);
    const sender = client({ limits: { pullBytes: 1000 } });
    const bytes = randomBytes(5_000_000);
    const replies = await valuesOf(sender.send<Buffer>('thrice', bytes));
    expect(replies.map((reply) => reply.equals(bytes))).toEqual([true, true, true]);
    const text = `\0\ud800'"\\%😀`;
    expect(await lastValueFrom(sender.send('echo', text))).toBe(text);
  });

  it('pass the codec and the limits, whose refusals reach the caller', async () => {
    const { serve, client } = transport();
    const codec: Codec = {
      encode: async (body) => ({
        bytes: Buffer.from(defaultCodec.encode(body).bytes.toReversed()),
        format: 'reversed',
      }),
      decode: async ({ bytes }) => JSON.parse(Buffer.from(bytes.toReversed()).toString()),
    };
    const limits = { bodyBytes: 100 };
    await serve([echo, onRequest('big', () => 'x'.repeat(200)), onRequest('odd', () => 1n)], {
      codec,
      limits,
    });
    const sender = client({ codec, limits });
    const ask = (pattern: string, data: unknown = 1) => lastValueFrom(sender.send(pattern, data));
    expect(await ask('echo', [1, 2])).toEqual([1, 2]);
    await expect(ask('echo', 'x'.repeat(200))).rejects.toThrow(
      /^The request for "echo" cannot be sent: its body is 202 bytes/,
    );
    await expect(ask('big')).rejects.toMatchObject({
      code: 'INVALID_REPLY',
      message: expect.stringMatching(/limit is 100/),
    });
    await expect(ask('odd')).rejects.toMatchObject({ code: 'INVALID_REPLY' });
    await expect(ask('x'.repeat(300))).rejects.toMatchObject({ code: 'INVALID_PATTERN' });
    await expect(ask('echo', new KanthorQRecordBuilder(1).setDelay(1).build())).rejects.toThrow(
      /send has no option "delay"/,
    );
    await expect(lastValueFrom(client().send('echo', 1))).rejects.toMatchObject({ code: 'BODY_UNDECODABLE' });
    await expect(lastValueFrom(client().send('echo', [1]))).rejects.toMatchObject({
      code: 'BODY_UNDECODABLE',
    });
  });

  it('of a long stream hold up no other caller, and end when theirs has gone', async () => {
    const { box, serve, client } = transport();
    const LONG = 60_000;
    const { app } = await serve([echo, onRequest('rows', (count) => from(range(count)))]);
    const [reader, other] = [client(), client()];
    await lastValueFrom(other.send('echo', 1));
    const rows: number[] = [];
    const began = gate();
    const reading = reader.send('rows', LONG).subscribe((row) => (rows.push(row), began.open()));
    await began.opened;
    await lastValueFrom(other.send('echo', 1));
    const [{ last }] = await box.query(`SELECT max(number) AS last FROM ${box.schema}.kanthorq_replies`);
    reading.unsubscribe();
    expect(Math.max(last, rows.length)).toBeLessThan(LONG - 1);
    expect(rows).toEqual(range(rows.length));
    const streams = await Promise.all([reader, other].map((each) => valuesOf(each.send('rows', 2500))));
    expect(streams).toEqual([range(2500), range(2500)]);
    await app.close();
    await leftOver(box).toBe(0);
  });

  it("arrive in the caller's async context, and by polling alone", async () => {
    const { serve, client } = transport();
    const polling = { listenConnection: false, pollInterval: 20 } as const;
    await serve([echo], polling);
    const sender = client(polling);
    const storage = new AsyncLocalStorage<string>();
    const contextOf = (name: string) =>
      storage.run(
        name,
        () => new Promise((resolve) => sender.send('echo', 1).subscribe(() => resolve(storage.getStore()))),
      );
    expect(await Promise.all([contextOf('a'), contextOf('b')])).toEqual(['a', 'b']);
  });
});

describe('servers', () => {
  it('take each request of many clients once', async () => {
    const { box, serve, client } = transport();
    const handled: number[] = [];
    const double = onRequest('double', (n) => (handled.push(n), n * 2));
    await Promise.all([serve([double]), serve([double], { consumer: 'other', requestConcurrency: 3 })]);
    const clients = range(5).map(() => client());
    const replies = await Promise.all(
      range(1000).map((n) => lastValueFrom(clients[n % 5]!.send('double', n))),
    );
    expect(replies).toEqual(range(1000).map((n) => n * 2));
    expect(handled).toHaveLength(1000);
    await leftOver(box).toBe(0);
    expect(box.logs).toEqual([]);
  });

  it('use the narrowest pattern, on their own stream', async () => {
    const { serve, client } = transport();
    await serve([onRequest('>', () => 'other stream')], { stream: 'other' });
    await serve([
      onEvent('a.b', () => {}),
      ...['a.>', 'a.*', 'a.b'].map((name) => onRequest(name, () => name)),
    ]);
    const sender = client();
    const replies = await Promise.all(
      ['a.b', 'a.c', 'a.b.c'].map((name) => lastValueFrom(sender.send(name, 1))),
    );
    expect(replies).toEqual(['a.b', 'a.*', 'a.>']);
    expect(await lastValueFrom(client({ stream: 'other' }).send('a.b', 1))).toBe('other stream');
  });

  it('answer a request that was sent before they started', async () => {
    const { box, serve, client } = transport();
    const sender = client();
    await sender.connect();
    const reply = lastValueFrom(sender.send('echo', 1));
    await leftOver(box).toBe(1);
    await serve([echo]);
    expect(await reply).toBe(1);
  });

  it('finish requests when they close, and tell the callers of those that take too long', async () => {
    const { serve, client } = transport();
    const closing = gate();
    let started = 0;
    const { app } = await serve([
      onRequest('quick', () => (started++, closing.opened.then(() => 'done'))),
      onRequest('stuck', () => (started++, NEVER)),
    ]);
    const sender = client();
    const replies = Promise.allSettled(['quick', 'stuck'].map((name) => lastValueFrom(sender.send(name, 1))));
    await expect.poll(() => started).toBe(2);
    const closed = app.close();
    closing.open();
    await closed;
    expect(await replies).toMatchObject([{ value: 'done' }, { reason: { code: 'SHUTDOWN' } }]);
  });
});

describe('a request ends', () => {
  it('at its deadline if no server has the pattern, or has room', async () => {
    const { box, serve, client } = transport();
    const busy = gate();
    let calls = 0;
    await serve([onRequest('work', () => (calls++, busy.opened.then(() => 1)))], { requestConcurrency: 1 });
    const sender = client();
    const first = lastValueFrom(sender.send('work', 1));
    await expect.poll(() => calls).toBe(1);
    for (const pattern of ['work', 'typo']) {
      await expect(lastValueFrom(sender.send(pattern, within(200)))).rejects.toMatchObject({
        code: 'REQUEST_NOT_TAKEN',
        message: expect.stringContaining(`"${pattern}" timed out after 200 ms`),
      });
    }
    busy.open();
    await first;
    await leftOver(box).toBe(0);
    expect(calls).toBe(1);
  });

  it("at its deadline if the handler is slow, and the handler's signal aborts", async () => {
    const { serve, client } = transport();
    let reason: unknown;
    await serve([
      echo,
      onRequest('slow', async (_, context) => void (reason = await aborted(context.getSignal()))),
    ]);
    const sender = client();
    await lastValueFrom(sender.send('echo', 1));
    await expect(lastValueFrom(sender.send('slow', within(1000)))).rejects.toMatchObject({
      code: 'REQUEST_TIMEOUT',
    });
    await expect.poll(() => reason).toBeInstanceOf(Error);
  });

  it.each(['its deadline', 'its withdrawal'])(
    'and frees its slot at %s, though the handler hangs',
    async (end) => {
      const { serve, client } = transport();
      const began = gate();
      const hang = onRequest('hang', () => (began.open(), new Promise(() => {})));
      await serve([echo, hang], { requestConcurrency: 1 });
      const sender = client();
      await lastValueFrom(sender.send('echo', 1));
      const hung = sender
        .send('hang', within(end === 'its deadline' ? 1000 : 600_000))
        .subscribe({ error() {} });
      await began.opened;
      if (end === 'its withdrawal') hung.unsubscribe();
      expect(await lastValueFrom(sender.send('echo', 2))).toBe(2);
    },
  );

  it('on the server too when the caller unsubscribes or closes', async () => {
    const { box, serve, client } = transport();
    let ended = 0;
    const endless = onRequest('endless', () => concat(of(1), NEVER).pipe(finalize(() => ended++)));
    await serve([endless], { pollInterval: 600_000 });
    const sender = client();
    expect(await firstValueFrom(sender.send('endless', 1))).toBe(1);
    await expect.poll(() => ended).toBe(1);

    const reply = lastValueFrom(sender.send('endless', 1).pipe(tap(() => void sender.close())));
    await expect(reply).rejects.toMatchObject({ code: 'CLOSED' });
    await expect.poll(() => ended).toBe(2);
    await leftOver(box).toBe(0);
  });

  it('unstarted if its client has died, and is swept away with its replies', async () => {
    const { box, serve, client } = transport();
    await box.connect();
    const { schema } = box;
    await box.query(`
      INSERT INTO ${schema}.kanthorq_requests
      SELECT gen_random_uuid(), gen_random_uuid(), 'default', 'work', '1', 'json', '{}', extract(epoch FROM now()) * 1000 - age
      FROM unnest('{1, 60000}'::integer[]) age;
      INSERT INTO ${schema}.kanthorq_replies SELECT id, 0, 'value', true FROM ${schema}.kanthorq_requests`);
    const seen: unknown[] = [];
    await serve([onRequest('work', (data) => seen.push(data))], { cleanUpInterval: 100 });
    await lastValueFrom(client().send('work', 'alive'));
    await leftOver(box).toBe(0);
    expect(seen).toEqual(['alive']);
  });
});
