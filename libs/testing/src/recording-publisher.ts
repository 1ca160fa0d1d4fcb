import type { TestingModuleBuilder } from '@nestjs/testing';
import type { TransactionHandle } from '../../core/src/database/transaction-handle.js';
import type { EventInput, KanthorQEvent } from '../../core/src/events/event.js';
import type { OutgoingEvent } from '../../core/src/events/subject-map.js';
import { aFilter, SubjectFilter } from '../../core/src/events/subject.js';
import { CONNECT_RULES, type ConnectOptions, type Settings } from '../../core/src/options.js';
import { type EncodedEvent, encodeEvents } from '../../core/src/publishing/encode-event.js';
import { Publisher, type SendOptions } from '../../core/src/publishing/publisher.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';
import { aName, anything, check, checkOptions } from '../../core/src/support/rules.js';
import { KANTHORQ_OVERRIDES, type KanthorQOverrides } from '../../nestjs/src/overrides.js';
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
  /** What `send` was given. It is never used, so it may be a mock. */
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
    if (options) checkOptions('send', options, { tx: anything });
    const numbered = Array.isArray(events);
    const inputs = (numbered ? events : [events]) as EventInput[];
    const encoded = await encodeEvents(inputs, this.#settings, { numbered });
    if (this.#failures.length > 0) throw this.#failures.shift();
    const recorded = await Promise.all(encoded.map((event) => this.#record(event, options)));
    for (const event of recorded) if (!this.#events.has(event.id)) this.#events.set(event.id, event);
    return recorded.map(({ id }) => id);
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
