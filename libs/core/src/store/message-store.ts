import { adapterOf } from '../database/transactions/adapters/index.js';
import type { TransactionOptions } from '../database/transactions/transaction-handle.js';
import { aSubject } from '../events/subject.js';
import type { Engine } from '../runtime/engine.js';
import {
  aFunction,
  aName,
  anObject,
  anything,
  check,
  checkOptions,
  type Rule,
  withMethods,
} from '../support/rules.js';
import { type AggregatedStream, openAggregatedStream } from './aggregated-stream.js';
import {
  type Aggregate,
  type Decide,
  handleCommand,
  type HandleOptions,
  type HandleResult,
  loadAggregate,
  type LoadOptions,
} from './messages/aggregate.js';
import type { WriteResult } from './messages/append.js';
import { MessageReader, type ReadOptions } from './messages/message-reader.js';
import { defaultSerializer, type MessageSerializer, type SerializedMessage } from './messages/serializer.js';
import type { StoreRef, Upcasters } from './messages/store-ref.js';
import type { StoredMessage } from './messages/stored-message.js';
import { writeMessages, type WriteOptions } from './messages/write-messages.js';
import type { AggregatedStreamOptions } from './partitions/options.js';

export interface StoreOptions<M = SerializedMessage> {
  /** Default: messages are plain `{ type, data, id?, happenedAt? }` objects. */
  serializer?: MessageSerializer<M>;
  /** Upgrades old messages as reads, loads and subscriptions see them. Consumers get them as they are stored. */
  upcast?: Upcasters;
}

export const STORE_RULES: Record<keyof StoreOptions, Rule> = {
  serializer: withMethods('serialize', 'deserialize'),
  upcast: {
    expected:
      'a plain object with a function for each type of message, such as { "order.created": (data) => data }',
    test: (value) =>
      anObject.test(value) &&
      !(Symbol.iterator in Object(value)) &&
      Object.entries(value as object).every(
        ([type, upcast]) => aSubject.test(type) && aFunction.test(upcast),
      ),
  },
};

/** Versioned entity streams, kept in the stream of the same name. */
export class MessageStore<M = SerializedMessage> {
  readonly name: string;
  readonly #store: StoreRef<M>;

  /** @internal */
  constructor(store: StoreRef<M>) {
    this.name = store.stream.name;
    this.#store = store;
  }

  /** Appends all of the messages or none, and returns the new head. With `tx`, they exist once it commits. */
  write(stream: string, messages: M | readonly M[], options?: WriteOptions): Promise<WriteResult> {
    return writeMessages(this.#store, 'write', stream, messages, options);
  }

  /** Takes an entity's whole history, and writes the part that is missing. It is safe to repeat. */
  synchronize(stream: string, messages: readonly M[], options?: WriteOptions): Promise<WriteResult> {
    return writeMessages(this.#store, 'synchronize', stream, messages, options);
  }

  /** The messages of one entity stream, by version. */
  read(stream: string, options?: ReadOptions): AsyncGenerator<StoredMessage<M>, void> {
    return this.reader().read(stream, options);
  }

  /** With `tx`, it also sees what that transaction has written. */
  reader(options?: TransactionOptions): MessageReader<M> {
    // A handle that was given in place of { tx } gets its own error, from the first read.
    if (options && !adapterOf(options)) checkOptions('reader', options, { tx: anything });
    return new MessageReader(this.#store, options);
  }

  /** Folds an entity stream into a state, which can save new messages at the version that it was loaded at. */
  load<State>(stream: string, options: LoadOptions<State, M>): Promise<Aggregate<State, M>> {
    return loadAggregate(this.#store, stream, options);
  }

  /** Loads an entity, and saves the messages that `decide` gives for its state. After a conflict it does so again. */
  handle<State>(
    stream: string,
    options: HandleOptions<State, M>,
    decide: Decide<State, M>,
  ): Promise<HandleResult<State>> {
    return handleCommand(this.#store, stream, options, decide);
  }

  /** Registers the aggregated stream if it is new. */
  aggregatedStream(options: AggregatedStreamOptions<M>): Promise<AggregatedStream<M>> {
    return openAggregatedStream(this.#store, options);
  }
}

export async function openStore<M>(
  engine: Engine,
  name: string,
  options: StoreOptions<M> = {},
): Promise<MessageStore<M>> {
  check('The name of a store', name, aName);
  checkOptions('store', options, STORE_RULES);
  const serializer = options.serializer ?? (defaultSerializer as unknown as MessageSerializer<M>);
  const upcast = new Map(Object.entries(options.upcast ?? {}));
  return new MessageStore({ engine, stream: await engine.streams.ensure(name), serializer, upcast });
}
