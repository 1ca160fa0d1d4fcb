import type { TestingModuleBuilder } from '@nestjs/testing';
import {
  type ConnectOptions,
  DuplicateEventError,
  type EventInput,
  type KanthorQEvent,
  type OutgoingEvent,
  Publisher,
  type SendOptions,
  type TransactionHandle,
} from '../../core/src/index.js';
import {
  aFilter,
  aName,
  check,
  checkOptions,
  CONNECT_RULES,
  DEFAULT_STREAM,
  type EncodedEvent,
  encodeEvents,
  SEND_RULES,
  type Settings,
  SubjectFilter,
} from '../../core/src/internal.js';
import { KANTHORQ_OVERRIDES, type KanthorQOverrides } from '../../nestjs/src/overrides.js';
import { checkTransaction } from './check-transaction.js';
import { encodingSettings, toReceived } from './encoding.js';

export interface RecordingOptions extends Pick<ConnectOptions, 'codec' | 'generateId' | 'limits'> {
  /** Default `default`. */
  stream?: string;
}

/** An event as a handler would get it, with how it was sent. */
export interface RecordedEvent extends KanthorQEvent {
  delay: number | undefined;
  /** Epoch milliseconds. */
  deliverAt: number | undefined;
  /** What `send` was given. Nothing is written in it, so it may be a mock. */
  tx: TransactionHandle | null | undefined;
}

/** A Publisher that needs no database. It refuses the events that the real one refuses, and keeps the others. */
export class RecordingPublisher extends Publisher {
  readonly stream: string;
  readonly #settings: Settings;
  readonly #events = new Map<string, RecordedEvent>();
  #failures: unknown[] = [];

  constructor(options: RecordingOptions = {}) {
    super();
    const { codec, generateId, limits } = CONNECT_RULES;
    checkOptions('RecordingPublisher', options, { stream: aName, codec, generateId, limits });
    const { stream = DEFAULT_STREAM, ...encoding } = options;
    this.stream = stream;
    this.#settings = encodingSettings(encoding);
  }

  /** Oldest first. As in a stream, a repeated id is there once. */
  get events(): RecordedEvent[] {
    return [...this.#events.values()];
  }

  /** The events whose subject matches a filter such as `order.>`. */
  matching(filter: string): RecordedEvent[] {
    check('The filter of matching', filter, aFilter);
    const subjects = new SubjectFilter(filter);
    return this.events.filter(({ subject }) => subjects.matches(subject));
  }

  /** Makes the next valid `send` reject with `error` and record nothing. */
  failNext(error: unknown): void {
    this.#failures.push(error);
  }

  clear(): void {
    this.#events.clear();
    this.#failures = [];
  }

  async send(events: OutgoingEvent | readonly OutgoingEvent[], options?: SendOptions): Promise<string[]> {
    const numbered = Array.isArray(events);
    const inputs = (numbered ? events : [events]) as EventInput[];
    const [encoded] = await Promise.all([
      (async () => encodeEvents(inputs, this.#settings, { numbered }))(),
      (async () => checkTransaction(options))(),
    ]);
    if (options) checkOptions('send', options, SEND_RULES);
    if (this.#failures.length > 0) throw this.#failures.shift();
    const recorded = await Promise.all(encoded.map((event) => this.#record(event, options)));
    if (options?.onDuplicate === 'error') this.#refuseDuplicates(recorded);
    for (const event of recorded) if (!this.#events.has(event.id)) this.#events.set(event.id, event);
    return recorded.map(({ id }) => id);
  }

  #refuseDuplicates(events: RecordedEvent[]): void {
    const fresh = new Set(events.map(({ id }) => id).filter((id) => !this.#events.has(id)));
    const duplicates = events.filter(({ id }) => !fresh.delete(id));
    if (duplicates.length > 0) throw new DuplicateEventError(duplicates.map(({ id }) => id));
  }

  async #record(event: EncodedEvent, options: SendOptions | undefined): Promise<RecordedEvent> {
    // A copy, because the sender may use its buffer again.
    const bytes = Buffer.from(event.body);
    const body = await this.#settings.codec.decode({ bytes, format: event.format });
    return {
      ...toReceived({ ...event, body: bytes }, body),
      delay: event.delay ?? undefined,
      deliverAt: event.deliverAt ?? undefined,
      tx: options?.tx,
    };
  }
}

/** Makes every Publisher of the app a RecordingPublisher. KanthorQ does not connect, and no handler runs. */
export function withRecordingPublishers(builder: TestingModuleBuilder): TestingModuleBuilder {
  const encodings = new Map<string, RecordingOptions>();
  const overrides: KanthorQOverrides = {
    options(options, instance) {
      const { codec, generateId, limits } = options;
      encodings.set(instance, { codec, generateId, limits });
      return options;
    },
    publisher: (stream, instance) => new RecordingPublisher({ ...encodings.get(instance), stream }),
  };
  return builder.overrideProvider(KANTHORQ_OVERRIDES).useValue(overrides);
}
