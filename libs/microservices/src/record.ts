import {
  type EventInput,
  KanthorQError,
  type Metadata,
  type SendOptions,
  type TransactionHandle,
} from '../../core/src/index.js';
import { quote } from '../../core/src/internal.js';

export interface RecordOptions extends Omit<EventInput, 'subject' | 'body'>, SendOptions {
  timeout?: number;
}

/** The ESM and CommonJS builds may share a process, so a record is known by a mark. A spread copies it. */
const RECORD = Symbol.for('nestjs-kanthorq.record');

/** Data for `emit` or `send`, with settings for that one call. */
export class KanthorQRecord<Data = unknown> {
  constructor(
    readonly data: Data,
    readonly options: RecordOptions = {},
  ) {
    Object.assign(this, { [RECORD]: true });
  }
}

export function toRecord(data: unknown): KanthorQRecord {
  if (!(RECORD in Object(data))) return new KanthorQRecord(data);
  const record = data as KanthorQRecord;
  const stray = Object.keys(record).find((name) => name !== 'data' && name !== 'options');
  if (stray === undefined) return new KanthorQRecord(record.data ?? null, record.options);
  throw new KanthorQError(
    'INVALID_OPTION',
    `A record has no field ${quote(stray)}, so nothing was sent. Use the methods of KanthorQRecordBuilder, such as setTransaction.`,
  );
}

export class KanthorQRecordBuilder<Data = unknown> {
  private readonly options: RecordOptions = {};

  constructor(private data?: Data) {
    // If `build()` is forgotten, the builder must not pass for data, and leave its transaction unused.
    Object.assign(this, { [RECORD]: true });
  }

  setData(data: Data): this {
    this.data = data;
    return this;
  }

  setMetadata(metadata: Metadata): this {
    return this.set({ metadata });
  }

  /** For `emit`: the event exists once this transaction commits. `null` opts out of the ambient one. */
  setTransaction(tx: TransactionHandle | null | undefined): this {
    return this.set({ tx });
  }

  /** For `emit`: an id that the stream already holds stores nothing. */
  setId(id: string): this {
    return this.set({ id });
  }

  /** For `emit`: with `error`, an id that the stream already holds fails with `DuplicateEventError`. */
  setOnDuplicate(onDuplicate: SendOptions['onDuplicate']): this {
    return this.set({ onDuplicate });
  }

  /** For `emit`: what `ordered`, `keyConcurrency` and `debounce` go by. */
  setKey(key: string): this {
    return this.set({ key });
  }

  /** For `emit`: not delivered until this many milliseconds have passed. */
  setDelay(delay: number): this {
    return this.set({ delay });
  }

  /** For `emit`: not delivered before this time. */
  setDeliverAt(deliverAt: Date | number): this {
    return this.set({ deliverAt });
  }

  /** For `send`: in place of the client's `requestTimeout`. */
  setTimeout(timeout: number): this {
    return this.set({ timeout });
  }

  build(): KanthorQRecord<Data | null> {
    return new KanthorQRecord(this.data ?? null, { ...this.options });
  }

  private set(options: RecordOptions): this {
    Object.assign(this.options, options);
    return this;
  }
}
