import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { now, sql } from '../../database/sql.js';
import {
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import type { Metadata } from '../../events/event.js';
import { Lines } from '../../support/async.js';
import { perOwner } from '../../support/per-owner.js';
import {
  aFunction,
  anObject,
  anything,
  check,
  checkOptions,
  type Rule,
  wholeNumber,
} from '../../support/rules.js';
import { markWrite, type WriteResult } from './append.js';
import { copyState } from './copy-state.js';
import { OptimisticConcurrencyError } from './errors.js';
import { aVersion, findVersion, MessageReader } from './message-reader.js';
import type { StoreRef } from './store-ref.js';
import { asStored } from './stored-message.js';
import { tryOut } from './try-out.js';
import { type SaveOptions, writeMessages } from './write-messages.js';

/** An entity's state after the message with this version. */
export interface Snapshot<State> {
  state: State;
  version: number;
}

export interface LoadOptions<State, M> extends TransactionOptions {
  /** The state of an entity that has no messages, of which each load takes a copy. Or a function that makes one. */
  initial: State | (() => State);
  evolve: (state: State, message: M) => State;
  /** Only the messages after it are read. It is ignored if the entity stream does not have its version. */
  from?: Snapshot<State> | null;
}

export interface HandleOptions<State, M> extends LoadOptions<State, M> {
  /** How often it loads and decides again after a conflict. Default 10. */
  retries?: number;
  metadata?: Metadata;
}

/** Gives the messages to save, or nothing. It may be called again after a conflict. */
export type Decide<State, M> = (state: State) => Decision<M> | PromiseLike<Decision<M>>;
type Decision<M> = M | readonly M[] | undefined | void;

/** It prints as `{ state, version }`, and is also a write's result, for `waitFor`. */
export interface HandleResult<State> extends Snapshot<State>, WriteResult {}

/** An entity's state, folded from its stream. */
export interface Aggregate<State, M> {
  readonly stream: string;
  readonly state: State;
  /** 0 if the entity has no messages. */
  readonly version: number;
  /**
   * Folds messages into `state`, and writes them if the stream is still at `version`. If either fails, nothing
   * changes. It uses the transaction that `load` was given, unless `options` names another.
   */
  save(messages: M | readonly M[], options?: SaveOptions): Promise<WriteResult>;
}

interface Loaded<State> extends Snapshot<State> {
  globalPosition: number;
}

const aSnapshot: Rule = {
  expected: 'a snapshot: { state, version }',
  test: (value) =>
    value === null ||
    (anObject.test(value) && 'state' in Object(value) && aVersion.test((value as Snapshot<unknown>).version)),
};
const LOAD_RULES = { initial: anything, evolve: aFunction, from: aSnapshot, tx: anything };
const LONGEST_PAUSE = 250;

/** Retries of one entity take turns within a process, where all but one of them would only conflict again. */
const linesOf = perOwner((_: StoreRef) => new Lines());

export async function loadAggregate<State, M>(
  store: StoreRef<M>,
  stream: string,
  options: LoadOptions<State, M>,
): Promise<Aggregate<State, M>> {
  checkOptions('load', options, LOAD_RULES, ['evolve']);
  const { evolve, tx: loadedIn } = options;
  const { state, version } = await load(store, stream, options);
  const aggregate = {
    stream,
    state,
    version,
    async save(messages: M | readonly M[], saving: SaveOptions = {}): Promise<WriteResult> {
      checkOptions('save', saving, { tx: anything, metadata: anything });
      const { tx = loadedIn, metadata } = saving;
      const saved = await save(store, stream, aggregate, messages, { evolve, tx, metadata });
      aggregate.state = saved.state;
      aggregate.version = saved.result.version;
      return saved.result;
    },
  };
  return aggregate;
}

export async function handleCommand<State, M>(
  store: StoreRef<M>,
  stream: string,
  options: HandleOptions<State, M>,
  decide: Decide<State, M>,
): Promise<HandleResult<State>> {
  checkOptions('handle', options, { ...LOAD_RULES, retries: wholeNumber(0), metadata: anything }, ['evolve']);
  check('The third argument of handle', decide, aFunction);
  const { retries = 10 } = options;
  const attempt = async (last: boolean): Promise<HandleResult<State> | undefined> => {
    const loaded = await load(store, stream, options);
    const spare = copyState(loaded.state);
    const messages = (await decide(loaded.state)) ?? [];
    // An aggregate's methods often apply the messages that they return, and those must not count twice.
    if (!isDeepStrictEqual(loaded.state, spare)) loaded.state = spare;
    if (Array.isArray(messages) && messages.length === 0) return toHandleResult(store, stream, loaded);
    try {
      const { state, result } = await save(store, stream, loaded, messages as M | M[], options);
      return toHandleResult(store, stream, { state, ...result });
    } catch (error) {
      if (!(error instanceof OptimisticConcurrencyError) || last) throw error;
      return undefined;
    }
  };
  let result = await attempt(retries === 0);
  for (let retry = 1; !result; retry++) {
    // Those who lost together must not come back together.
    await sleep(Math.random() * Math.min(2 * 2 ** retry, LONGEST_PAUSE));
    const again = (): ReturnType<typeof attempt> => attempt(retry === retries);
    // A transaction has kept the entity's lock, for which those in line may be waiting.
    const tx = await resolveTransaction(options, store.engine.settings.transaction);
    result = await (tx ? again() : linesOf(store).run(stream, again));
  }
  return result;
}

async function load<State, M>(
  store: StoreRef<M>,
  stream: string,
  { initial, evolve, from, tx }: LoadOptions<State, M>,
): Promise<Loaded<State>> {
  const fresh = (): State =>
    typeof initial === 'function' ? (initial as () => State)() : copyState(initial);
  const loaded = {
    state: from ? copyState(from.state) : fresh(),
    version: from?.version ?? 0,
    globalPosition: 0,
  };
  for await (const stored of new MessageReader(store, { tx }).read(stream, {
    minVersion: loaded.version + 1,
  })) {
    loaded.state = evolve(loaded.state, stored.message);
    loaded.version = stored.version;
    loaded.globalPosition = stored.globalPosition;
  }
  if (loaded.version === 0 || loaded.globalPosition > 0) return loaded;
  // A snapshot may have outlived its entity, or the transaction that it was taken in.
  const globalPosition = await findVersion(store, stream, loaded.version, { tx });
  return globalPosition ? { ...loaded, globalPosition } : load(store, stream, { initial, evolve, tx });
}

/** Folds the messages as a later load will read them, and only then writes them. */
async function save<State, M>(
  store: StoreRef<M>,
  entity: string,
  { state, version }: Snapshot<State>,
  given: M | readonly M[],
  { evolve, tx, metadata }: SaveOptions & Pick<LoadOptions<State, M>, 'evolve'>,
): Promise<{ state: State; result: WriteResult }> {
  let next = (): State => state;
  const options = { expectedVersion: version, tx, metadata };
  const result = await writeMessages(store, 'write', entity, given, options, async (messages) => {
    // `evolve` sees the time before the write, so it is fixed now, by the clock that the write would use.
    const [{ time }] = (await store.engine.db.read(sql`SELECT ${now} AS time`)) as [{ time: number }];
    const read: M[] = [];
    for (const [index, message] of messages.entries()) {
      message.happenedAt ??= time;
      const where = { key: entity, version: version + index + 1, created_at: time };
      read.push((await asStored(store, message, where)).message);
    }
    next = tryOut(state, () => read.reduce((folded, message) => evolve(folded, message), state));
  });
  return { state: next(), result };
}

function toHandleResult<State>(
  store: StoreRef,
  stream: string,
  { state, version, globalPosition }: Loaded<State>,
): HandleResult<State> {
  const hidden = { stream: { value: stream }, globalPosition: { value: globalPosition } };
  return markWrite(
    Object.defineProperties({ state, version }, hidden) as HandleResult<State>,
    store.stream.name,
  );
}
