import { resolveTransaction, type TransactionOptions } from '../database/transaction-handle.js';
import type { Engine } from '../engine.js';
import { aKey } from '../publishing/encode-event.js';
import { type AggregatedStream, openAggregatedStream } from '../subscriptions/aggregated-stream.js';
import type { AggregatedStreamOptions } from '../subscriptions/options.js';
import { aName, anything, check, checkOptions, withMethods } from '../support/rules.js';
import { type Aggregate, loadAggregate, type LoadOptions } from './aggregate.js';
import { type Append, Appender, type WriteResult } from './append.js';
import { encodeMessages } from './encode-messages.js';
import { aVersion, MessageReader, type ReadOptions } from './message-reader.js';
import { defaultSerializer, type MessageSerializer, type SerializedMessage } from './serializer.js';
import type { StoreRef } from './store-ref.js';
import type { StoredMessage } from './stored-message.js';
import { synchronize } from './synchronize.js';

export interface StoreOptions<M = SerializedMessage> {
  /** Default: messages are plain `{ type, data, id?, happenedAt? }` objects. */
  serializer?: MessageSerializer<M>;
}

export interface WriteOptions extends TransactionOptions {
  /** The version that the entity stream must be at; 0 demands an empty one. Left out, there is no check. */
  expectedVersion?: number;
}

/** Versioned entity streams, kept in the stream of the same name. */
export class MessageStore<M = SerializedMessage> {
  readonly name: string;
  readonly #store: StoreRef<M>;
  readonly #appender: Appender;

  /** @internal */
  constructor(store: StoreRef<M>) {
    this.name = store.stream.name;
    this.#store = store;
    this.#appender = new Appender(store);
  }

  /** Appends all of the messages or none, and returns the new head. With `tx`, they exist once it commits. */
  write(stream: string, messages: M | readonly M[], options?: WriteOptions): Promise<WriteResult> {
    return this.#change('write', stream, messages, options, (request) => this.#appender.append(request));
  }

  /** Takes an entity's whole history, and writes the part that is missing. It is safe to repeat. */
  synchronize(stream: string, messages: readonly M[], options?: WriteOptions): Promise<WriteResult> {
    return this.#change('synchronize', stream, messages, options, (request) =>
      synchronize(this.#store, this.#appender, request),
    );
  }

  /** The messages of one entity stream, by version. */
  read(stream: string, options?: ReadOptions): AsyncGenerator<StoredMessage<M>, void> {
    return this.reader().read(stream, options);
  }

  /** With `tx`, it also sees what that transaction has written. */
  reader(options?: TransactionOptions): MessageReader<M> {
    // A handle that was given in place of { tx } gets its own error, from the first read.
    if (options && !('query' in Object(options))) checkOptions('reader', options, { tx: anything });
    return new MessageReader(this.#store, options);
  }

  /** Folds an entity stream into a state, which can save new messages at the version that it was loaded at. */
  load<State>(stream: string, options: LoadOptions<State, M>): Promise<Aggregate<State, M>> {
    return loadAggregate(this, stream, options);
  }

  /** Registers the aggregated stream if it is new. */
  aggregatedStream(options: AggregatedStreamOptions<M>): Promise<AggregatedStream<M>> {
    return openAggregatedStream(this.#store, options);
  }

  async #change(
    call: 'write' | 'synchronize',
    entity: string,
    given: M | readonly M[],
    options: WriteOptions | undefined,
    apply: (request: Append) => Promise<WriteResult>,
  ): Promise<WriteResult> {
    const { engine } = this.#store;
    check('The name of an entity stream', entity, aKey);
    let result: WriteResult | undefined;
    const operation = { stream: this.name, count: Array.isArray(given) ? given.length : 1 };
    const sent = engine.telemetry.send(operation, async (trace) => {
      // Both begin in the caller's tick, before it can change the messages or end the transaction.
      const [tx, messages] = await Promise.all([
        (async () => {
          const found = resolveTransaction(options, engine.settings.transaction);
          if (options) checkOptions(call, options, { expectedVersion: aVersion, tx: anything });
          return found;
        })(),
        encodeMessages(this.#store, given, { needIds: call === 'synchronize' }),
      ]);
      result = await apply({ entity, messages, expectedVersion: options?.expectedVersion, trace, tx });
      return messages.map(({ id }) => id);
    });
    await engine.finishBeforeClose(sent);
    return result as WriteResult;
  }
}

export async function openStore<M>(
  engine: Engine,
  name: string,
  options: StoreOptions<M> = {},
): Promise<MessageStore<M>> {
  check('The name of a store', name, aName);
  checkOptions('store', options, { serializer: withMethods('serialize', 'deserialize') });
  const serializer = options.serializer ?? (defaultSerializer as unknown as MessageSerializer<M>);
  return new MessageStore({ engine, stream: await engine.streams.ensure(name), serializer });
}
