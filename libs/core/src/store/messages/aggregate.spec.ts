import { OptimisticConcurrencyError, type SerializedMessage } from 'nestjs-kanthorq/core';
import { describe, expect, test, vi } from 'vitest';
import { gate, range } from '../../../../../test/support/harness.js';
import { all, dataOf, note, setUpStore } from '../../../../../test/support/store.js';

const sum = { initial: 0, evolve: (total: number, { data }: SerializedMessage) => total + (data as number) };

/** It changes the state that it is given. */
const list = {
  initial: { items: [] as unknown[], seen: new Set<unknown>() },
  evolve(state: { items: unknown[]; seen: Set<unknown> }, { data }: SerializedMessage) {
    if (data === 'bad') throw new Error('refused');
    state.items.push(data);
    state.seen.add(data);
    return state;
  },
};

describe('save', () => {
  test('that is refused, by evolve or by a conflict, changes neither the store nor the state', async () => {
    const { store } = await setUpStore();
    const aggregate = await store.load('s', list);
    await aggregate.save(note('a'));
    await expect(aggregate.save([note('b'), note('bad')])).rejects.toThrow('refused');
    await store.write('s', note('c'));
    await expect(aggregate.save(note('d'))).rejects.toBeInstanceOf(OptimisticConcurrencyError);

    expect(aggregate).toMatchObject({ version: 1, state: { items: ['a'], seen: new Set(['a']) } });
    expect(await dataOf(store.read('s'))).toEqual(['a', 'c']);
    expect(list.initial).toEqual({ items: [], seen: new Set() });
  });

  test('leaves the state that a load gives, and stores nothing that cannot be read back', async () => {
    const { q } = await setUpStore();
    const store = await q.store('orders', {
      upcast: { note: (data, { metadata }) => ({ by: metadata.user, ...data }), broken: () => undefined },
    });
    const fold = {
      initial: [] as unknown[],
      evolve: (state: unknown[], message: unknown) => [...state, message],
    };
    const aggregate = await store.load('s', fold);
    await aggregate.save([note({ due: new Date(0), gone: undefined }), note({})], { metadata: { user: 7 } });
    await expect(aggregate.save({ type: 'broken', data: 1 })).rejects.toMatchObject({
      code: 'MESSAGE_UNREADABLE',
    });

    expect(aggregate.state).toStrictEqual((await store.load('s', fold)).state);
    expect(aggregate.state[0]).toMatchObject({ data: { by: 7, due: '1970-01-01T00:00:00.000Z' } });
  });
});

describe('a state that evolve changes in place', () => {
  const blank = () => ({
    ...({ gone: 1 } as { gone?: number }),
    lines: [{ count: 0 }],
    byId: new Map([['a', [0]]]),
    due: new Date(0),
    bytes: Buffer.from([0]),
  });
  function evolve(state: ReturnType<typeof blank>, { data }: SerializedMessage) {
    delete state.gone;
    for (const line of state.lines) line.count++;
    state.lines.push({ count: 0 });
    state.byId.get('a')?.push(1);
    state.byId.set('b', []);
    state.due.setTime(state.due.getTime() + 1);
    state.bytes.writeUInt8(state.bytes.readUInt8() + 1);
    if (data === 'bad') throw new Error('refused');
    return state;
  }

  test('is the same object after a save, and is as it was after a failed one', async () => {
    const { store } = await setUpStore();
    const load = () => store.load('s', { initial: blank, evolve });
    const [aggregate, late] = [await load(), await load()];
    const { state } = aggregate;
    await expect(aggregate.save([note(1), note('bad')])).rejects.toThrow('refused');
    expect(state).toStrictEqual(blank());

    await aggregate.save([note(1), note(2)]);
    expect(aggregate.state).toBe(state);
    expect(state).toStrictEqual((await load()).state);
    await expect(late.save(note(3))).rejects.toThrow(OptimisticConcurrencyError);
    expect(late.state).toStrictEqual(blank());
  });

  test('counts a message once, although decide has applied it too', async () => {
    const { store } = await setUpStore();
    const { state } = await store.handle('s', list, (own) => (list.evolve(own, note('a')), note('a')));
    expect(state.items).toEqual(['a']);
  });
});

test('evolve and decide can compare constants with ===', async () => {
  class Status {
    static readonly open = new Status('open');
    static readonly shipped = new Status('shipped');
    constructor(readonly name: string) {}
  }
  const paid = { name: 'paid' };
  const steps = new Map([
    [Status.open, paid],
    [paid, Status.shipped],
  ]);
  const fold = {
    initial: { status: Status.open as Status | undefined },
    evolve: ({ status }: { status?: Status }) => ({ status: steps.get(status as Status) }),
  };
  const { store } = await setUpStore();
  await store.write('s', note(1));
  const { state } = await store.handle('s', fold, ({ status }) => (status === paid ? note(2) : []));
  expect(state.status).toBe(Status.shipped);
});

test("a save takes its time from the database's clock", async () => {
  const { store } = await setUpStore();
  const aggregate = await store.load('s', sum);
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 3_600_000);
  await aggregate.save(note(1)).finally(() => clock.mockRestore());
  const [stored] = await all(store.read('s'));
  expect(Number(stored?.storedAt) - Number(stored?.message.happenedAt)).toBeLessThan(60_000);
});

describe('load', () => {
  test('copies an instance of a class, and takes a function for one with private fields', async () => {
    class Open {
      total = 0;
      add(amount: number) {
        this.total += amount;
        return this;
      }
    }
    class Closed {
      #total = 0;
      get total() {
        return this.#total;
      }
      add(amount: number) {
        this.#total += amount;
        return this;
      }
    }
    const { store } = await setUpStore();
    await store.write('s', note(5));
    for (const initial of [new Open(), () => new Closed()]) {
      const fold = {
        initial,
        evolve: (state: Open, { data }: SerializedMessage) => state.add(data as number),
      };
      for (const _ of range(2)) expect((await store.load('s', fold)).state.total).toBe(5);
      const aggregate = await store.load(`new-${typeof initial}`, fold);
      await aggregate.save(note(2));
      expect(aggregate.state.total).toBe(2);
    }
  });

  test('keeps the identity of a frozen constant, but not of a frozen object with a list in it', async () => {
    const { store } = await setUpStore();
    const initial = Object.freeze({ status: Object.freeze({ name: 'open' }), lines: [] });
    const { state } = await store.load('s', { initial, evolve: (same) => same });
    expect(state.status).toBe(initial.status);
    expect(state.lines).not.toBe(initial.lines);
  });

  test('goes on from a snapshot, unless the entity does not have its version', async () => {
    const { store, q } = await setUpStore();
    await store.write('s', [note(1), note(2), note(3)]);
    const from = (version: number) => store.load('s', { ...sum, from: { state: 100, version } });

    expect(await from(2)).toMatchObject({ state: 103, version: 3 });
    expect(await from(4)).toMatchObject({ state: 6, version: 3 });
    expect(await store.load('s', { ...sum, from: null })).toMatchObject({ state: 6 });
    const current = await from(3);
    await current.save(note(4));
    expect(current).toMatchObject({ state: 104, version: 4 });
    await q.stream('orders').deleteEvents({ key: 's' });
    expect(await from(3)).toMatchObject({ state: 0, version: 0 });
    await expect(store.load('s', { ...sum, from: { version: 1 } as never })).rejects.toThrow('a snapshot');
  });
});

describe('handle', () => {
  test('decides again after a conflict, so racers keep a rule', async () => {
    const { store } = await setUpStore();
    const results = await Promise.all(
      range(12).map(() => store.handle('s', sum, (taken) => (taken < 8 ? note(1) : []))),
    );

    expect(await all(store.read('s'))).toHaveLength(8);
    expect(new Set(results.map(({ state }) => state))).toEqual(new Set(range(8).map((n) => n + 1)));
    expect(await store.handle('s', sum, () => {})).toEqual({ state: 8, version: 8 });
  });

  test('needs one retry, however many race in one process', async () => {
    const { store } = await setUpStore();
    const [loaded, racers] = [gate(), range(20)];
    let decisions = 0;
    const decide = async () => {
      if (++decisions === racers.length) loaded.open();
      await loaded.opened;
      return note(1);
    };
    await Promise.all(racers.map(() => store.handle('s', { ...sum, retries: 1 }, decide)));
    expect(await store.load('s', sum)).toMatchObject({ state: 20 });
  });

  test('gives up after its retries, and retries nothing that decide has thrown', async () => {
    const { store } = await setUpStore();
    let calls = 0;
    const disturbed = async () => (calls++, await store.write('s', note(1)), note(10));
    await expect(store.handle('s', { ...sum, retries: 2 }, disturbed)).rejects.toThrow(
      OptimisticConcurrencyError,
    );
    const failing = async () => {
      calls++;
      await store.write('s', note(1), { expectedVersion: 0 });
    };
    await expect(store.handle('s', sum, failing)).rejects.toThrow(OptimisticConcurrencyError);

    expect(calls).toBe(4);
    expect(await dataOf(store.read('s'))).toEqual([1, 1, 1]);
  });

  test('reads, retries and writes in its transaction', async () => {
    const { store, box } = await setUpStore();
    const tx = await box.begin();
    const result = await store.handle('s', { ...sum, tx, metadata: { user: 7 } }, async (total) => {
      if (total === 0) await store.write('s', note(1));
      return note(10);
    });

    expect(result).toEqual({ state: 11, version: 2 });
    expect((await all(store.reader({ tx }).read('s')))[1]?.metadata).toEqual({ user: 7 });
    await tx.query('ROLLBACK');
    expect(await dataOf(store.read('s'))).toEqual([1]);
  });
});
