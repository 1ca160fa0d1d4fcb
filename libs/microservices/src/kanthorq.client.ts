import { randomUUID } from 'node:crypto';
import { ClientProxy, type ReadPacket, type WritePacket } from '@nestjs/microservices';
import { defer, lastValueFrom, type Observable } from 'rxjs';
import { type KanthorQ, KanthorQError, type Metadata } from '../../core/src/index.js';
import {
  anObject,
  anything,
  checkOptions,
  engineOf,
  messageOf,
  quote,
  settlesWithin,
} from '../../core/src/internal.js';
import { noDatabase } from '../../nestjs/src/offline.js';
import { emitEvent } from './events/emit-event.js';
import { IDLE_CONNECT_WAIT, type KanthorQEvents, type KanthorQStatus, Link } from './link.js';
import { aTimeout, checkClientOptions, type KanthorQClientOptions } from './options.js';
import { packMessage } from './packets.js';
import { type Pattern, patternToSubject } from './pattern.js';
import { toRecord } from './record.js';
import { clientClosedError, Requester } from './requests/requester.js';
import { sendRequest } from './requests/send-request.js';

/** Nest 12 lets instrumentation add metadata to a packet. */
type Packet = ReadPacket & { metadata?: Metadata };

const EMIT_RULES = {
  metadata: anything,
  tx: anything,
  id: anything,
  key: anything,
  delay: anything,
  deliverAt: anything,
  onDuplicate: anything,
};
const SEND_RULES = { metadata: anything, timeout: aTimeout };

/** A ClientProxy on PostgreSQL: `emit` stores a durable event, and `send` asks one server. */
export class KanthorQClient extends ClientProxy<KanthorQEvents> {
  readonly #link: Link;
  readonly #requestTimeout: number;
  readonly #emits = new Set<Promise<unknown>>();
  #requester: Requester | undefined;

  constructor(options: KanthorQClientOptions) {
    super();
    checkClientOptions(options);
    this.#link = new Link(options, this._status$);
    this.#requestTimeout = options.requestTimeout ?? 30_000;
    this.initializeSerializer(options);
    this.initializeDeserializer(options);
  }

  // Narrowed here, because ClientsModule's `customClass` takes only a ClientProxy whose status is any string.
  override get status(): Observable<KanthorQStatus> {
    return super.status as Observable<KanthorQStatus>;
  }

  connect(): Promise<KanthorQ> {
    return this.#link.open();
  }

  /**
   * As a provider it connects early, so that a first `emit` does not keep a transaction waiting.
   * If the database is slow to answer, the boot goes on without it.
   */
  async onModuleInit(): Promise<void> {
    const connected = this.connect().catch((error: unknown) =>
      this.#link.logger.warn(`The client will try to connect again when it is used: ${messageOf(error)}`),
    );
    await settlesWithin(connected, IDLE_CONNECT_WAIT);
  }

  /** ClientsModule closes its clients, but nothing would close one that an app provides by itself. */
  onApplicationShutdown(): Promise<void> {
    return this.close();
  }

  /** Waits for events that are being stored. Requests that still wait for a reply fail. */
  close(): Promise<void> {
    const requester = this.#requester;
    this.#requester = undefined;
    return this.#link.close(Promise.all([...this.#emits, requester?.close()]));
  }

  override on<Name extends keyof KanthorQEvents, Listener extends KanthorQEvents[Name]>(
    name: Name,
    listener: Listener,
  ): void {
    this.#link.on(name, listener);
  }

  /** The client's KanthorQ. */
  unwrap<T = KanthorQ>(): T {
    return this.#link.unwrap() as T;
  }

  /**
   * Stores the event whether or not anybody subscribes, and gives its id. Unlike Nest's own `emit`, it
   * begins in the caller's tick, and a failure that nobody has subscribed to is logged.
   */
  // oxlint-disable-next-line typescript/no-explicit-any -- The signature is Nest's.
  override emit<Result = any, Input = any>(
    pattern: unknown,
    data: Input,
    ...surplus: []
  ): Observable<Result> {
    const missing = pattern === undefined || pattern === null || data === undefined || data === null;
    // Nest refuses these, with an error of its own.
    const stored = missing
      ? lastValueFrom(super.emit<Result>(pattern, data))
      : this.dispatchEvent<Result>(this.#packet(pattern, data), (surplus as unknown[])[0]);
    let observers = 0;
    const settled = stored
      .catch((error: unknown) => {
        if (observers === 0) this.#link.logger.error(`emit(${quote(pattern)}) failed: ${messageOf(error)}`);
      })
      .finally(() => this.#emits.delete(settled));
    this.#emits.add(settled);
    return defer(() => {
      observers++;
      return stored;
    });
  }

  protected async dispatchEvent<Result>(
    { pattern, data, metadata }: Packet,
    surplus?: unknown,
  ): Promise<Result> {
    // The habit of `publisher.send(event, { tx })`. Ignoring it would let the event escape its transaction.
    if (anObject.test(surplus)) {
      throw new KanthorQError(
        'INVALID_OPTION',
        'emit takes no third argument, so nothing was stored. Emit new KanthorQRecordBuilder(data).setTransaction(tx).build().',
      );
    }
    const record = toRecord(data);
    checkOptions<object>('emit', record.options, EMIT_RULES);
    const { tx, onDuplicate, ...fields } = record.options;
    const subject = patternToSubject(pattern as Pattern);
    const payload = packMessage(
      this.serializer,
      { pattern, data: record.data },
      merge(metadata, fields.metadata),
    );
    return (await emitEvent(this.#link, { ...fields, subject, ...payload }, { tx, onDuplicate })) as Result;
  }

  protected publish(
    { pattern, data, metadata }: Packet,
    callback: (packet: WritePacket) => void,
  ): () => void {
    const record = toRecord(data);
    checkOptions<object>('send', record.options, SEND_RULES);
    const { stream, current } = this.#link;
    if (!current) throw clientClosedError();
    const engine = engineOf(current);
    if (!engine) throw noDatabase('KanthorQClient.send');
    const id = randomUUID();
    const request = {
      id,
      stream,
      subject: patternToSubject(pattern as Pattern),
      timeout: record.options.timeout ?? this.#requestTimeout,
      ...packMessage(
        this.serializer,
        { id, pattern, data: record.data },
        merge(metadata, record.options.metadata),
      ),
    };
    if (!this.#requester?.serves(engine)) this.#requester = new Requester(engine, stream);
    const subscription = sendRequest(engine, this.#requester, this.deserializer, request).subscribe({
      next: callback,
      error: (err: unknown) => callback({ err }),
    });
    return () => subscription.unsubscribe();
  }

  #packet(pattern: unknown, data: unknown): Packet {
    const nest12 = this as unknown as { createPacket?(pattern: unknown, data: unknown): Packet };
    return nest12.createPacket?.(pattern, data) ?? { pattern, data };
  }
}

function merge(added: Metadata | undefined, own: Metadata | undefined): Metadata | undefined {
  return added ? { ...added, ...own } : own;
}
