import { AsyncLocalStorage } from 'node:async_hooks';
import { TaskState } from 'nestjs-kanthorq/core';
import { KanthorQRecordBuilder } from 'nestjs-kanthorq/microservices';
import type pg from 'pg';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { collect, range, stateOf } from '../../../../test/support/harness.js';
import { onEvent, transport } from '../../../../test/support/transport.js';

describe('delivery', () => {
  it('has one format with Publisher.send and subscribe', async () => {
    const { serve, client } = transport();
    const seen: unknown[] = [];
    const { q } = await serve([
      onEvent('order.*', (data, context) =>
        seen.push([data, context.getSubject(), context.getMetadata(), context.getMessage().event.key]),
      ),
    ]);
    const plain = await collect(q);
    const record = new KanthorQRecordBuilder({ n: 1 })
      .setId('one')
      .setKey('k')
      .setMetadata({ by: 'me' })
      .build();
    expect(await lastValueFrom(client().emit('order.created', record))).toBe('one');
    await q.publisher().send({ subject: 'order.paid', body: Buffer.from([0, 255]) });
    await q.publisher().send({ subject: 'order.odd', body: { pattern: 'x', data: 'y' } });
    await q.drain();
    expect(seen).toEqual([
      [{ n: 1 }, 'order.created', { by: 'me' }, 'k'],
      [Buffer.from([0, 255]), 'order.paid', {}, undefined],
      [{ pattern: 'x', data: 'y' }, 'order.odd', {}, undefined],
    ]);
    expect(plain.messages[0]?.event).toMatchObject({ id: 'one', subject: 'order.created', body: { n: 1 } });
  });

  it('routes any string or object to its own handler', async () => {
    const { serve, client } = transport();
    const patterns = [
      'user created',
      "it's\0 100%\ud800",
      '',
      'a..b',
      'a*',
      '😀',
      'x'.repeat(256),
      { b: 'x y', a: [1] },
    ];
    const seen = new Map<number, unknown[]>();
    const { q } = await serve(
      patterns.map((pattern, index) =>
        onEvent(pattern, (data, context) =>
          seen.set(index, [...(seen.get(index) ?? []), data, context.getPattern()]),
        ),
      ),
    );
    const sender = client();
    await Promise.all(patterns.map((pattern, index) => lastValueFrom(sender.emit(pattern, index))));
    await q.drain();
    expect(seen).toEqual(new Map(patterns.map((pattern, index) => [index, [index, pattern]])));
  });

  it('gives a new service earlier events, unless it starts at the next', async () => {
    const { box, serve, client } = transport();
    const sender = client();
    const seen: string[] = [];
    await lastValueFrom(sender.emit('a', 'early'));
    const all = await serve([onEvent('a', (data) => seen.push(`all ${data}`))]);
    const late = () =>
      serve([onEvent('a', (data) => seen.push(`late ${data}`))], { consumer: 'late', start: 'next' });
    await (await late()).app.close();
    await lastValueFrom(sender.emit('a', 'while down'));
    await all.q.drain();
    await (await late()).q.drain();
    expect(seen.toSorted()).toEqual(['all early', 'all while down', 'late while down']);
    expect(box.logs).toEqual([
      expect.stringMatching(/"billing:a" is new, and will handle 1 event.*start: 'next'/),
    ]);
  });

  it('shares events among instances, and keeps a new pattern from old ones', async () => {
    const { serve, client } = transport();
    const seen: number[] = [];
    const added: number[] = [];
    const oldVersion = [onEvent('a', (n) => seen.push(n))];
    const newVersion = [...oldVersion, onEvent('b', (n) => added.push(n))];
    const old = await serve(oldVersion);
    const young = await serve(newVersion);
    const sender = client();
    await Promise.all(range(50).map((n) => lastValueFrom(sender.emit('a', n))));
    await Promise.all([old.q.drain(), young.q.drain()]);
    expect(seen.toSorted((a, b) => a - b)).toEqual(range(50));

    await young.app.close();
    await lastValueFrom(sender.emit('b', 1));
    await old.q.drain();
    expect(added).toEqual([]);
    await (await serve(newVersion)).q.drain();
    expect(added).toEqual([1]);
  });

  it('retries overlapping patterns apart, and the handlers of one pattern together', async () => {
    const { serve, client } = transport();
    const calls: string[] = [];
    const { q } = await serve(
      [
        onEvent('a.>', () => calls.push('wide')),
        onEvent('a.b', () => calls.push('sibling')),
        onEvent('a.b', (_, context) => {
          calls.push('flaky');
          if (context.getMessage().task.attemptCount === 1) throw new Error('once');
        }),
      ],
      { backoff: 0 },
    );
    const id = await lastValueFrom(client().emit('a.b', 1));
    await stateOf(q, id, 'billing:a.b').toBe(TaskState.Completed);
    await q.drain();
    expect(calls.toSorted()).toEqual(['flaky', 'flaky', 'sibling', 'sibling', 'wide']);
  });
});

describe('emit', () => {
  const stored = (box: ReturnType<typeof transport>['box']) => box.count('kanthorq_stream_default');

  it('needs no subscriber, and close waits for it', async () => {
    const { box, client } = transport();
    const sender = client();
    const emitted = sender.emit('a', false);
    await sender.close();
    expect(await lastValueFrom(emitted)).toBe(await lastValueFrom(emitted));
    expect(await stored(box)).toBe(1);
  });

  it('refuses bad input, and logs that if nobody has subscribed', async () => {
    const { box, client } = transport();
    const sender = client({ limits: { bodyBytes: 10 } });
    await expect(lastValueFrom(sender.emit('a', undefined))).rejects.toThrow(
      /invalid data or message pattern/,
    );
    await expect(lastValueFrom(sender.emit('a'.repeat(300), 1))).rejects.toThrow(/too long/);
    await expect(lastValueFrom(sender.emit('a', 'x'.repeat(20)))).rejects.toThrow(/limit is 10/);
    const timed = new KanthorQRecordBuilder(1).setTimeout(5).build();
    await expect(lastValueFrom(sender.emit('a', timed))).rejects.toThrow(/emit has no option "timeout"/);
    expect(box.logs).toEqual([]);
    sender.emit('a', undefined);
    await expect.poll(() => box.logs).toEqual([expect.stringMatching(/^error: emit\("a"\) failed/)]);
    await lastValueFrom(sender.emit('a', new KanthorQRecordBuilder().build()));
    expect(await stored(box)).toBe(1);
  });

  it.each([
    ['COMMIT', 2],
    ['ROLLBACK', 0],
  ])('follows the %s of a given or ambient transaction, on a first call too', async (end, count) => {
    const { box, client } = transport();
    const ambient = new AsyncLocalStorage<pg.Client>();
    const tx = await box.begin();
    await lastValueFrom(client().emit('a', new KanthorQRecordBuilder(1).setTransaction(tx).build()));
    const sender = client({ transaction: () => ambient.getStore() });
    await ambient.run(tx, async () => {
      await lastValueFrom(sender.emit('a', 2));
      await lastValueFrom(sender.emit('a', new KanthorQRecordBuilder(3).setTransaction(null).build()));
    });
    expect(await stored(box)).toBe(1);
    await tx.query(end);
    expect(await stored(box)).toBe(1 + count);
  });

  it('refuses a repeated id if asked to, and leaves the transaction usable', async () => {
    const { box, client } = transport();
    const tx = await box.begin();
    const record = new KanthorQRecordBuilder(1)
      .setId('once')
      .setOnDuplicate('error')
      .setTransaction(tx)
      .build();
    await lastValueFrom(client().emit('a', record));
    await expect(lastValueFrom(client().emit('a', record))).rejects.toMatchObject({ ids: ['once'] });
    await tx.query('COMMIT');
    expect(await stored(box)).toBe(1);
  });

  it('never takes a misplaced transaction for none', async () => {
    const { box, client } = transport();
    const sender = client();
    const tx = await box.begin();
    const builder = new KanthorQRecordBuilder(1).setTransaction(tx);
    const plain: object = new KanthorQRecordBuilder(1).build();
    await lastValueFrom(sender.emit('a', builder));
    await lastValueFrom(sender.emit('a', { ...(builder.build() as object) }));
    const refused = (data: unknown, ...rest: unknown[]) =>
      expect(lastValueFrom(sender.emit('a', data, ...(rest as [])))).rejects;
    await refused({ ...plain, tx }).toThrow(/no field "tx"/);
    await refused({ ...plain, options: { transaction: tx } }).toThrow(/no option "transaction"/);
    await refused({ ...plain, options: { deliveryAt: 1 } }).toThrow(/no option "deliveryAt"/);
    await refused(1, { tx }).toThrow(/no third argument/);
    await expect(lastValueFrom(sender.send('a', builder))).rejects.toThrow(/send has no option "tx"/);
    expect(await stored(box)).toBe(0);
    await tx.query('COMMIT');
    expect(await stored(box)).toBe(2);
  });

  it.each(['given', 'ambient'])(
    'stores nothing if the %s transaction ends while it connects',
    async (kind) => {
      const { box, client } = transport();
      const tx = await box.begin();
      const sender = client({ transaction: () => (kind === 'ambient' ? tx : undefined) });
      const emitted = sender.emit(
        'a',
        kind === 'given' ? new KanthorQRecordBuilder(1).setTransaction(tx).build() : 1,
      );
      await tx.query('ROLLBACK');
      await tx.query('BEGIN');
      await expect(lastValueFrom(emitted)).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
      await tx.query('COMMIT');
      expect(await stored(box)).toBe(0);
    },
  );
});
