import { hasCode } from '../database/failures.js';
import { resolveTransaction, type TransactionOptions } from '../database/transaction-handle.js';
import type { Engine } from '../engine.js';
import { SendOutcomeUnknownError } from '../errors.js';
import type { EventInput, Metadata } from '../events/event.js';
import type { OutgoingEvent } from '../events/subject-map.js';
import { anything, checkOptions } from '../support/rules.js';
import { topics } from '../wakeups/topics.js';
import { encodeEvents } from './encode-event.js';
import { insertEvents } from './insert-events.js';
import { StreamWriter } from './stream-writer.js';

export type SendOptions = TransactionOptions;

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
    const { settings, streams, wakeups } = this.#engine;
    // Both begin in the caller's tick, before it can change the events or end the transaction.
    const [tx, events] = await Promise.all([
      (async () => {
        const found = resolveTransaction(options, settings.transaction);
        if (options) checkOptions('send', options, { tx: anything });
        return found;
      })(),
      (async () => encodeEvents(inputs, settings, encoding))(),
    ]);
    const ids = events.map((event) => event.id);
    if (ids.length === 0) return ids;
    const stream = await streams.ensure(this.stream);

    if (tx) {
      // A unique violation would abort the caller's transaction, so only ids that cannot repeat may take COPY.
      const repeats = events.every((event) => event.unique) ? 'fail' : 'skip';
      wakeups.wakeAfterCommit(tx, topics.events(stream));
      await tx.run(insertEvents(stream, events, repeats), { prepare: true });
      return ids;
    }
    try {
      await (this.#writer ??= new StreamWriter(this.#engine, stream)).write(events);
      return ids;
    } catch (cause) {
      if (!hasCode(cause, 'CONNECTION_LOST')) throw cause;
      throw new SendOutcomeUnknownError(
        inputs.map((input, index) => ({ ...input, id: ids[index] })),
        { cause },
      );
    }
  }
}
