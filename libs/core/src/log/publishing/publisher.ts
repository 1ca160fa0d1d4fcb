import { hasCode } from '../../database/connections/failures.js';
import {
  resolveTransaction,
  type TransactionOptions,
  writeIn,
} from '../../database/transactions/transaction-handle.js';
import { DuplicateEventError, SendOutcomeUnknownError } from '../../events/errors.js';
import type { EventInput, Metadata } from '../../events/event.js';
import type { OutgoingEvent } from '../../events/subject-map.js';
import type { Engine } from '../../runtime/engine.js';
import { anything, checkOptions, oneOf, type Rule } from '../../support/rules.js';
import { type EncodedEvent, encodeEvents } from './encode-event.js';
import { StreamWriter } from './stream-writer.js';
import { writeInTransaction } from './write-in-transaction.js';

export interface SendOptions extends TransactionOptions {
  /** An id that the stream holds is passed over (the default), or the send stores nothing and throws DuplicateEventError. */
  onDuplicate?: 'skip' | 'error';
}

export const SEND_RULES: Record<keyof SendOptions, Rule> = {
  tx: anything,
  onDuplicate: oneOf('skip', 'error'),
};

/** Publishes to one stream. It is abstract so that a test can stand in for it. */
export abstract class Publisher {
  /** The name of the stream. */
  abstract readonly stream: string;

  /** Stores all of the events or none, and returns their ids. With `tx`, they exist once it commits. */
  abstract send(events: OutgoingEvent | readonly OutgoingEvent[], options?: SendOptions): Promise<string[]>;
}

export class StreamPublisher extends Publisher {
  readonly #engine: Engine;
  #writer: StreamWriter | undefined;

  constructor(
    engine: Engine,
    readonly stream: string,
  ) {
    super();
    this.#engine = engine;
  }

  send(events: EventInput | readonly EventInput[], options?: SendOptions): Promise<string[]> {
    const numbered = Array.isArray(events);
    const inputs = numbered ? (events as EventInput[]) : [events as EventInput];
    const operation = { stream: this.stream, count: inputs.length };
    const sent = this.#engine.telemetry.send(operation, (trace) =>
      this.store(inputs, options, { numbered, trace }),
    );
    return this.#engine.finishBeforeClose(sent);
  }

  private async store(
    inputs: EventInput[],
    options: SendOptions | undefined,
    encoding: { numbered: boolean; trace?: Metadata },
  ): Promise<string[]> {
    const engine = this.#engine;
    const { settings } = engine;
    // Both begin in the caller's tick, before it can change the events or end the transaction.
    const [events, tx] = await Promise.all([
      (async () => encodeEvents(inputs, settings, encoding))(),
      (async () => {
        const found = resolveTransaction(options, settings.transaction);
        if (options) checkOptions('send', options, SEND_RULES);
        return found;
      })(),
    ]);
    const ids = events.map((event) => event.id);
    if (ids.length === 0) return ids;
    const stream = await engine.streams.ensure(this.stream);
    const send = {
      events,
      strict: options?.onDuplicate === 'error' && !events.every((event) => event.unique),
    };
    const alone = (): Promise<EncodedEvent[]> =>
      (this.#writer ??= new StreamWriter(engine, stream)).write(send).catch((cause: unknown) => {
        if (!hasCode(cause, 'CONNECTION_LOST')) throw cause;
        const withIds = inputs.map((input, index) => ({ ...input, id: ids[index] }));
        throw new SendOutcomeUnknownError(withIds, { cause });
      });
    const duplicates = await writeIn(tx, options, (open) =>
      open ? writeInTransaction(engine, stream, open, send) : alone(),
    );
    if (duplicates.length > 0) throw new DuplicateEventError(duplicates.map((event) => event.id));
    return ids;
  }
}
