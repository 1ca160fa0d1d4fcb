import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Serializer, WritePacket } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { defaultCodec, KanthorQError, type Metadata } from '../../../core/src/index.js';
import { type Engine, MAX_TIMER, messageOf, quote } from '../../../core/src/internal.js';
import { packReply } from '../packets.js';
import { decodeBody, encodeBody } from './bodies.js';
import type { ReplyWriter } from './reply-writer.js';
import type { ClaimedRequest, ReplyRow } from './request-tables.js';

export interface IncomingRequest {
  id: string;
  subject: string;
  body: unknown;
  metadata: Metadata;
  signal: AbortSignal;
}

/** What a server does with requests. */
export interface Service {
  name: string;
  stream: string;
  serializer: Serializer;
  /** Reads the request. Its handler runs when the result is subscribed to. */
  prepare(request: IncomingRequest): Promise<Observable<unknown>>;
}

/** A long stream lets the event loop serve others after so many values. */
const ENCODED_AT_ONCE = 500;

/** One request that this server has taken, until its last reply is with the writer. */
export class Answer {
  private readonly controller = new AbortController();
  private readonly packets: WritePacket[] = [];
  private flushed: Promise<void> = Promise.resolve();
  private written = 0;
  private over = false;

  constructor(
    private readonly engine: Engine,
    private readonly service: Service,
    private readonly writer: ReplyWriter,
    private readonly request: ClaimedRequest,
    /** By the monotonic clock. */
    private readonly deadline: number,
  ) {}

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Resolves when the handler has ended, or at the deadline, because a handler may hang. It never rejects. */
  run(): Promise<void> {
    return new Promise((resolve) => {
      const expire = (): void => {
        this.abort(new KanthorQError('REQUEST_TIMEOUT', "The request's deadline has passed."));
        resolve();
      };
      const timer = setTimeout(expire, Math.min(this.deadline - performance.now(), MAX_TIMER)).unref();
      void this.handle().then(() => {
        clearTimeout(timer);
        return resolve();
      });
    });
  }

  /** Stops the handler. Nothing more is sent. */
  abort(reason: Error): void {
    this.over = true;
    this.controller.abort(reason);
  }

  /** Stops the handler, and tells the caller why. It bypasses the codec, which may be what failed. */
  fail(error: KanthorQError): void {
    const { bytes, format } = defaultCodec.encode({ code: error.code, message: error.message });
    this.write({ kind: 'failure', last: true, body: bytes.toString('base64'), body_format: format });
    this.abort(error);
  }

  private async handle(): Promise<void> {
    const { engine, service, request, controller } = this;
    const { id, subject, metadata } = request;
    try {
      const body = await decodeBody(engine.settings.codec, request);
      const replies = await service.prepare({ id, subject, body, metadata, signal: controller.signal });
      if (this.over || performance.now() >= this.deadline) return;
      const operation = { stream: service.stream, group: service.name, events: [{ id, subject, metadata }] };
      await engine.telemetry
        .process(operation, () => replies.forEach((response) => this.push({ response })))
        .then(
          () => this.push({ isDisposed: true }),
          // Nest takes a falsy error for none.
          (error: unknown) => this.push({ err: error || messageOf(error), isDisposed: true }),
        );
      await this.flushed;
    } catch (error) {
      const what = `The server cannot read the request ${quote(subject)}`;
      engine.logger.error(`${what}: ${messageOf(error)}`);
      this.fail(asFailure('INVALID_REQUEST', what, error));
    }
  }

  private push(packet: WritePacket): void {
    if (this.over || this.packets.push(packet) > 1) return;
    // The wait lets a value and the end that follows it share one row.
    this.flushed = this.flushed
      .then(() => new Promise((resolve) => process.nextTick(resolve)))
      .then(() => this.flush());
  }

  private async flush(): Promise<void> {
    const { id, subject } = this.request;
    const packets = this.packets.splice(0);
    const [value, end] = [packets.at(-2), packets.at(-1)];
    if (value && end?.isDisposed && !end.err) packets.splice(-2, 2, { ...value, isDisposed: true });
    try {
      for (const [index, packet] of packets.entries()) {
        if (index % ENCODED_AT_ONCE === ENCODED_AT_ONCE - 1) await nextTurn();
        if (this.over) return;
        const { kind, last, body } = packReply(this.service.serializer, { id, ...packet });
        const stored =
          body === undefined
            ? { body: null, body_format: null }
            : await encodeBody('reply', { id, subject, body, metadata: undefined }, this.engine.settings);
        this.write({ kind, last, body: stored.body, body_format: stored.body_format });
      }
    } catch (error) {
      const failure = asFailure(
        'INVALID_REPLY',
        `The reply for ${quote(subject)} cannot be serialized`,
        error,
      );
      this.engine.logger.error(failure.message);
      this.fail(failure);
    }
  }

  private write(reply: Omit<ReplyRow, 'request_id' | 'number'>): void {
    if (this.over) return;
    this.over = reply.last;
    const { id, client } = this.request;
    this.writer.add({
      row: { ...reply, request_id: id, number: this.written++ },
      client,
      deadline: this.deadline,
    });
  }
}

function asFailure(code: string, what: string, cause: unknown): KanthorQError {
  if (cause instanceof KanthorQError) return cause;
  const message = `${what}: ${messageOf(cause)}. Check the serializers and deserializers of client and server.`;
  return new KanthorQError(code, message, { cause });
}
