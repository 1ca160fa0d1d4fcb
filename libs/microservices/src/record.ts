import type { TransactionHandle } from '../../core/src/database/transaction-handle.js';
import type { EventInput, Metadata } from '../../core/src/events/event.js';

export interface RecordOptions extends Omit<EventInput, 'subject' | 'body'> {
  tx?: TransactionHandle | null;
  timeout?: number;
}

/** The ESM and CommonJS builds may share a process, so a record is known by a mark. */
const RECORD = Symbol.for('nestjs-kanthorq.record');

/** Data for `emit` or `send`, with settings for that one call. */
export class KanthorQRecord<Data = unknown> {
  constructor(
    readonly data: Data,
    readonly options: RecordOptions = {},
  ) {
    Object.defineProperty(this, RECORD, { value: true });
  }
}

export function toRecord(data: unknown): KanthorQRecord {
  return RECORD in Object(data) ? (data as KanthorQRecord) : new KanthorQRecord(data);
}

export class KanthorQRecordBuilder<Data = unknown> {
  private readonly options: RecordOptions = {};

  constructor(private data?: Data) {}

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

  /** For `emit`: ordered consumers handle the events of one key one at a time. */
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
