import type { TransactionOptions } from '../database/transaction-handle.js';
import { aFunction, anything, checkOptions } from '../support/rules.js';
import type { WriteResult } from './append.js';
import type { MessageStore } from './message-store.js';

export interface LoadOptions<State, M> extends TransactionOptions {
  /** The state of an entity that has no messages. */
  initial: State;
  evolve: (state: State, message: M) => State;
}

/** An entity's state, folded from its stream. */
export interface Aggregate<State, M> {
  readonly stream: string;
  readonly state: State;
  /** 0 if the entity has no messages. */
  readonly version: number;
  /**
   * Writes messages if the stream is still at `version`, and folds them into `state`. It uses the
   * transaction that `load` was given, unless `options` names another.
   */
  save(messages: M | readonly M[], options?: TransactionOptions): Promise<WriteResult>;
}

export async function loadAggregate<State, M>(
  store: MessageStore<M>,
  stream: string,
  options: LoadOptions<State, M>,
): Promise<Aggregate<State, M>> {
  checkOptions('load', options, { initial: anything, evolve: aFunction, tx: anything }, ['evolve']);
  const { initial, evolve, tx } = options;
  const aggregate = {
    stream,
    state: initial,
    version: 0,
    async save(messages: M | readonly M[], saving: TransactionOptions = {}): Promise<WriteResult> {
      checkOptions('save', saving, { tx: anything });
      const result = await store.write(stream, messages, {
        expectedVersion: aggregate.version,
        tx: saving.tx === undefined ? tx : saving.tx,
      });
      for (const message of [messages].flat() as M[]) aggregate.state = evolve(aggregate.state, message);
      aggregate.version = result.version;
      return result;
    },
  };
  for await (const { message, version } of store.reader({ tx }).read(stream)) {
    aggregate.state = evolve(aggregate.state, message);
    aggregate.version = version;
  }
  return aggregate;
}
