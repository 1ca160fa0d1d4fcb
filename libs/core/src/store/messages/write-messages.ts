import {
  resolveTransaction,
  type TransactionOptions,
  writeIn,
} from '../../database/transactions/transaction-handle.js';
import { aKey, type Metadata } from '../../events/event.js';
import { anything, check, checkOptions } from '../../support/rules.js';
import { Appender, markWrite, type WriteResult } from './append.js';
import { type EncodedMessage, encodeMessages } from './encode-messages.js';
import { aVersion } from './message-reader.js';
import type { StoreRef } from './store-ref.js';
import { synchronize } from './synchronize.js';

export interface SaveOptions extends TransactionOptions {
  /** JSON that is stored with each of the messages, such as who caused them. Consumers get it as `event.metadata`. */
  metadata?: Metadata;
}

export interface WriteOptions extends SaveOptions {
  /** The version that the entity stream must be at; 0 demands an empty one. Left out, there is no check. */
  expectedVersion?: number;
}

const WRITE_RULES = { expectedVersion: aVersion, metadata: anything, tx: anything };

/** What every write goes through. If `beforeWrite` rejects, nothing is stored. */
export async function writeMessages<M>(
  store: StoreRef<M>,
  call: 'write' | 'synchronize',
  entity: string,
  given: M | readonly M[],
  options: WriteOptions | undefined,
  beforeWrite?: (messages: EncodedMessage[]) => Promise<void>,
): Promise<WriteResult> {
  const { engine, stream } = store;
  check('The name of an entity stream', entity, aKey);
  let result: WriteResult | undefined;
  const operation = { stream: stream.name, count: Array.isArray(given) ? given.length : 1 };
  const sent = engine.telemetry.send(operation, async (trace) => {
    // Both begin in the caller's tick, before it can change the messages or end the transaction.
    const [found, messages] = await Promise.all([
      (async () => {
        const finding = resolveTransaction(options, engine.settings.transaction);
        if (options) checkOptions(call, options, WRITE_RULES);
        return finding;
      })(),
      encodeMessages(store, given, { needIds: call === 'synchronize', metadata: options?.metadata, trace }),
    ]);
    if (beforeWrite) await beforeWrite(messages);
    const request = { entity, messages, expectedVersion: options?.expectedVersion };
    const appender = Appender.of(engine, stream);
    result = await writeIn(found, options, (tx) =>
      call === 'write' ? appender.append(request, tx) : synchronize(appender, request, tx),
    );
    return messages.map(({ id }) => id);
  });
  await engine.finishBeforeClose(sent);
  return markWrite(result as WriteResult, stream.name);
}
