import { type CustomTransportStrategy, type MessageHandler, Server } from '@nestjs/microservices';
import { finalize, fromEvent, isObservable, map, mergeMap, Observable, of, takeUntil } from 'rxjs';
import { KanthorQError } from '../../core/src/errors.js';
import { SubjectFilter } from '../../core/src/events/subject.js';
import { engineOf, type KanthorQ } from '../../core/src/kanthorq.js';
import type { Subscriber } from '../../core/src/subscribers/subscriber.js';
import { handleEvent, type Invoke } from './events/handle-event.js';
import { watchNest } from './events/witness.js';
import { KanthorQContext } from './kanthorq.context.js';
import { type KanthorQEvents, type KanthorQStatus, Link } from './link.js';
import { checkServerOptions, type KanthorQServerOptions, PATTERN_RULES, pick } from './options.js';
import { unpackMessage } from './packets.js';
import { consumerName, type Pattern } from './pattern.js';
import type { Service } from './requests/answer.js';
import { Responder } from './requests/responder.js';
import { type Registration, Routes } from './routes.js';

/** Binds a handler to this transport in an app that has several: `@EventPattern('a.b', KANTHORQ_TRANSPORT)`. */
export const KANTHORQ_TRANSPORT: unique symbol = Symbol.for('nestjs-kanthorq.transport');

/** Serves `@EventPattern` and `@MessagePattern` handlers from PostgreSQL. */
export class KanthorQServer
  extends Server<KanthorQEvents, KanthorQStatus>
  implements CustomTransportStrategy
{
  readonly #options: KanthorQServerOptions;
  readonly #link: Link;
  readonly #registrations: Registration[] = [];
  readonly #runners: Pick<Subscriber, 'start' | 'stop'>[] = [];
  #started: boolean;
  #listening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: KanthorQServerOptions) {
    super();
    checkServerOptions(options);
    this.#options = options;
    this.#link = new Link(options, this._status$);
    this.#started = options.autoStart ?? true;
    this.transportId = options.transportId ?? KANTHORQ_TRANSPORT;
    this.initializeSerializer(options);
    this.initializeDeserializer(options);
    watchNest();
  }

  /** Nest would chain the handlers of one pattern, and hide from us which of them failed. */
  override addHandler(
    pattern: Pattern,
    handler: MessageHandler,
    isEventHandler = false,
    extras: Record<string, unknown> = {},
  ): void {
    this.#registrations.push({ pattern, handler: Object.assign(handler, { isEventHandler, extras }) });
    this.messageHandlers.set(this.normalizePattern(pattern as string), handler);
  }

  async listen(callback: (error?: unknown) => void): Promise<void> {
    try {
      await (this.#listening ??= this.#register());
    } catch (error) {
      await this.close();
      return callback(error);
    }
    if (this.#started && !this.#closing) this.start();
    callback();
  }

  /** Begins to handle events and requests. Only needed after `autoStart: false`. */
  start(): void {
    this.#started = true;
    for (const runner of this.#runners) runner.start();
  }

  /** Takes no more work, and gives running handlers `shutdownTimeout` to finish. */
  close(): Promise<void> {
    return (this.#closing ??= this.#shutDown().finally(() => (this.#closing = undefined)));
  }

  on<Name extends keyof KanthorQEvents, Listener extends KanthorQEvents[Name]>(
    name: Name,
    listener: Listener,
  ): void {
    this.#link.on(name, listener);
  }

  /** The server's KanthorQ. */
  unwrap<T = KanthorQ>(): T {
    return this.#link.unwrap() as T;
  }

  async #register(): Promise<void> {
    const routes = new Routes(this.#registrations);
    const { consumer, requestConcurrency = 1000 } = this.#options;
    if (consumer === undefined && routes.events.size > 0) {
      throw new KanthorQError(
        'INVALID_OPTION',
        'KanthorQServer needs "consumer" to serve @EventPattern handlers. Give it the name of this service, such as "billing".',
      );
    }
    const name = consumer ?? 'server';
    const q = await this.#link.open();
    for (const [filter, { handlers, options }] of routes.events) {
      const subscriber = await q.subscribe(
        {
          ...pick(this.#options, PATTERN_RULES),
          ...options,
          consumer: consumerName(name, filter),
          subjects: filter,
          stream: this.#link.stream,
          autoStart: false,
        },
        (message) => handleEvent(message, handlers, this.deserializer, this.#invoke),
      );
      this.#runners.push(subscriber);
    }
    if (routes.requests.size === 0) return;
    const engine = engineOf(q);
    const filter = new SubjectFilter([...routes.requests.keys()]);
    const responder = new Responder(engine, this.#service(name, routes), filter, requestConcurrency);
    this.#runners.push(responder);
    engine.addRunner(responder);
  }

  #service(name: string, routes: Routes): Service {
    return {
      name,
      stream: this.#link.stream,
      serializer: this.serializer,
      prepare: async (request) => {
        const { id, subject, metadata, signal } = request;
        const data = await unpackMessage(this.deserializer, request, id);
        const context = new KanthorQContext([subject, metadata, { signal }]);
        return this.#invoke(routes.requestHandler(subject) as MessageHandler, data, context);
      },
    };
  }

  /** Nest's `handleEvent` resolves whatever the handler does, so it cannot tell an ack from a retry. */
  readonly #invoke: Invoke = (handler, data, context) => {
    const transportId = this.transportId as symbol;
    const called = new Observable<unknown>((observer) => {
      const call = async (): Promise<void> => {
        try {
          observer.next(await handler(data, context));
          observer.complete();
        } catch (error) {
          observer.error(error);
        }
      };
      // Instrumentation wraps the call here. Early versions of Nest 11 have no such hooks.
      const hooked: unknown = this.onProcessingStartHook
        ? this.onProcessingStartHook(transportId, context, call)
        : call();
      Promise.resolve(hooked).catch((error: unknown) => observer.error(error));
    });
    return called.pipe(
      mergeMap((result) => (isObservable(result) ? untilAborted(result, context.getSignal()) : of(result))),
      finalize(() => this.onProcessingEndHook?.(transportId, context)),
    );
  };

  async #shutDown(): Promise<void> {
    await this.#listening?.catch(() => {});
    await Promise.all(this.#runners.splice(0).map((runner) => runner.stop()));
    await this.#link.close();
    this.#listening = undefined;
  }
}

function untilAborted(source: Observable<unknown>, signal: AbortSignal): Observable<unknown> {
  signal.throwIfAborted();
  return source.pipe(takeUntil(fromEvent(signal, 'abort').pipe(map(() => signal.throwIfAborted()))));
}
