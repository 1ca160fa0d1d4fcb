import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { KanthorQRecordBuilder } from 'nestjs-kanthorq/microservices';
import { lastValueFrom, of } from 'rxjs';
import { expect, it } from 'vitest';
import { gate, stateOf } from '../../../../test/support/harness.js';
import { onEvent, transport } from '../../../../test/support/transport.js';

const keyed = (data: unknown, key: string) => new KanthorQRecordBuilder(data).setKey(key).build();

it("takes the server's limits as defaults, and a pattern's own over them", async () => {
  const { serve } = transport();
  const own = { globalConcurrency: 1, keyConcurrency: 1, priority: ['b.urgent'] };
  const rateLimit = { max: 5, per: 1000 };
  const { q } = await serve([onEvent('a', () => {}), onEvent('b.*', () => {}, { kanthorq: own })], {
    rateLimit,
    globalConcurrency: 3,
    ordered: true,
  });
  expect(await q.consumers()).toMatchObject([
    { name: 'billing:a', rateLimit, globalConcurrency: 3 },
    { name: 'billing:b.*', rateLimit, ...own },
  ]);
  const refused = (kanthorq: object) => expect(serve([onEvent('c', () => {}, { kanthorq })])).rejects;
  await refused({ rateLimit: 5 }).toThrow(/"rateLimit" of "kanthorq" in @EventPattern\("c"\)/);
  await refused({ ordered: true, keyConcurrency: 2 }).toThrow(/keyConcurrency/);
});

it('lets urgent subjects and other keys go first, and debounces by key', async () => {
  const { serve, client } = transport();
  const sender = client();
  for (const subject of ['mail.bulk', 'mail.bulk', 'mail.reset'])
    await lastValueFrom(sender.emit(subject, 1));
  for (const [n, key] of ['a', 'a', 'b'].entries()) {
    await lastValueFrom(sender.emit('export', keyed(n, key)));
    await lastValueFrom(sender.emit('edit', keyed(n, key)));
  }
  const seen = { mail: [] as string[], export: [] as number[], edit: [] as number[] };
  const busy = gate();
  const { q } = await serve([
    onEvent('mail.*', (_, context) => seen.mail.push(context.getSubject()), {
      kanthorq: { priority: ['mail.reset'], concurrency: 1 },
    }),
    onEvent('export', (n) => (seen.export.push(n), busy.opened), { kanthorq: { keyConcurrency: 1 } }),
    onEvent('edit', (n) => seen.edit.push(n), { kanthorq: { debounce: { wait: 600_000 } } }),
  ]);
  await expect.poll(() => seen.export.toSorted()).toEqual([0, 2]);
  busy.open();
  await q.drain({ delayed: true });
  expect([seen.mail, seen.export.at(-1), seen.edit.toSorted()]).toEqual([
    ['mail.reset', 'mail.bulk', 'mail.bulk'],
    1,
    [1, 2],
  ]);
});

it('keeps results and progress, and sends dead letters to a pattern', async () => {
  const { serve, client } = transport();
  const letters: unknown[] = [];
  const refuse = () => Promise.reject(new DiscardError('no'));
  const { q } = await serve(
    [
      onEvent('value', async (n, context) => (await context.getMessage().progress(50), { twice: 2 * n })),
      onEvent('stream', () => of(1, 2, 3)),
      onEvent('both', () => 'first'),
      onEvent('both', () => 'second'),
      onEvent('bad', refuse),
      onEvent('dead', (letter) => void letters.push(letter)),
    ],
    { keepResult: true, deadLetter: 'dead' },
  );
  const sender = client();
  const outcome = async (pattern: string) =>
    q.tasks(`billing:${pattern}`).waitFor(await lastValueFrom(sender.emit(pattern, 21)));
  expect(await outcome('value')).toMatchObject({ result: { twice: 42 }, progress: 50 });
  expect((await outcome('stream')).result).toBe(3);
  expect((await outcome('both')).result).toEqual(['first', 'second']);

  const eventId = await lastValueFrom(sender.emit('bad', 1));
  await stateOf(q, eventId, 'billing:bad').toBe(TaskState.Discarded);
  await expect.poll(() => letters).toMatchObject([{ consumer: 'billing:bad', eventId, subject: 'bad' }]);
});

it('names the pattern whose options clash, and creates no consumer', async () => {
  const { box, serve } = transport();
  const q = await box.connect();
  const clashing = onEvent('b', () => {}, { kanthorq: { ordered: true, keyConcurrency: 2 } });
  await expect(serve([onEvent('a', () => {}), clashing])).rejects.toThrow(/^@EventPattern\("b"\) has both/);
  expect(await q.consumers()).toEqual([]);
});
