import { type CustomTransportStrategy, type MessageHandler, Server } from '@nestjs/microservices';
import { type KanthorQ, KanthorQError, type Subscriber } from '../../core/src/index.js';
import {
  deferred,
  type Deferred,
  engineOf,
  foreignWildcardWarning,
  quote,
  resolveSubscriberSettings,
  SubjectFilter,
} from '../../core/src/internal.js';
import { type Boot, bootOf } from '../../nestjs/src/lifecycle/boot.js';
import { compatibleDefaults } from '../../nestjs/src/subscribe/consumer-options.js';
import { reportBacklog } from '../../nestjs/src/subscribe/report-backlog.js';
import { awaitBoot } from './await-boot.js';
import { type EventService, handleEvent } from './events/handle-event.js';
import { watchNest } from './failure-notes.js';
import { type Invoke, invoker } from './invoke.js';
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
  readonly #subscribers: Subscriber[] = [];
  readonly #invoke: Invoke;
  #responder: Responder | undefined;
  /** Set while the start waits for the app to boot. Resolving it ends the wait. */
  #held: Deferred<void> | undefined;
  /** Whether the app has called `start` itself. */
  #started = false;
  #listening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: KanthorQServerOptions) {
    super();
    checkServerOptions(options);
    this.#options = options;
    this.#link = new Link(options, this._status$);
    this.transportId = options.transportId ?? KANTHORQ_TRANSPORT;
    this.initializeSerializer(options);
    this.initializeDeserializer(options);
    watchNest();
    this.#invoke = invoker(
      {
        // Early versions of Nest 11 have no such hooks.
        start: (context, call) =>
          this.onProcessingStartHook
            ? this.onProcessingStartHook(this.transportId as symbol, context, call)
            : call(),
        end: (context) => this.onProcessingEndHook?.(this.transportId as symbol, context),
      },
      this.#link.logger,
    );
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
    if (this.#closing) await this.#closing;
    try {
      await (this.#listening ??= this.#register());
    } catch (error) {
      await this.close();
      return callback(error);
    }
    if (this.#started) this.#startRunners();
    else if (this.#options.autoStart ?? true) void this.#startAfterBoot();
    callback();
  }

  /** Begins to handle events and requests now. Only needed after `autoStart: false`. */
  start(): void {
    this.#started = true;
    this.#startRunners();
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

  /** Known if the app has a KanthorQModule. */
  get #boot(): Boot | undefined {
    return bootOf(this) ?? this.#link.boot;
  }

  /** A hybrid app calls `listen` before its hooks, and waits for it, so only the start can wait for them. */
  async #startAfterBoot(): Promise<void> {
    const boot = this.#boot;
    if (this.#closing || this.#held) return;
    if (boot && !boot.over) {
      const held = (this.#held = deferred());
      this.#responder?.startForThisProcess();
      await awaitBoot(boot, held.promise, this.#link.logger);
      if (this.#held !== held || boot.stopping) return;
    }
    this.#startRunners();
  }

  #startRunners(): void {
    this.#endHold();
    if (this.#closing) return;
    for (const subscriber of this.#subscribers) subscriber.start();
    this.#responder?.start();
  }

  #endHold(): void {
    this.#held?.resolve();
    this.#held = undefined;
  }

  async #register(): Promise<void> {
    const routes = new Routes(this.#registrations);
    const warnings = this.#registrations
      // `subscribe` warns of these itself.
      .filter(({ pattern }) => typeof pattern !== 'string' || !routes.events.has(pattern))
      .flatMap(({ pattern }) => foreignWildcardWarning(pattern) ?? []);
    for (const warning of new Set(warnings)) this.#link.logger.warn(warning);
    const { consumer, requestConcurrency = 1000 } = this.#options;
    if (consumer === undefined && routes.events.size > 0) {
      throw new KanthorQError(
        'INVALID_OPTION',
        'KanthorQServer needs "consumer" to serve @EventPattern handlers. Give it the name of this service, such as "billing".',
      );
    }
    const name = consumer ?? 'server';
    // Every check comes before the first write, so a refused start leaves no consumer behind.
    const plans = [...routes.events].map(([filter, { handlers, options }]) => {
      const subscription = {
        ...compatibleDefaults(pick(this.#options, PATTERN_RULES), options),
        ...options,
        consumer: consumerName(name, filter),
        subjects: filter,
        stream: this.#link.stream,
        autoStart: false,
      };
      const settings = resolveSubscriberSettings(subscription, `@EventPattern(${quote(filter)})`);
      return { handlers, subscription, settings };
    });
    const q = await this.#link.open();
    const engine = engineOf(q);
    // A test without a database runs no handler.
    if (!engine) return;
    const events: EventService = {
      deserializer: this.deserializer,
      invoke: this.#invoke,
      booted: () => this.#boot?.over ?? true,
    };
    for (const { handlers, subscription, settings } of plans) {
      await reportBacklog(q, settings, "give its KanthorQServer start: 'next'");
      const subscriber = await q.subscribe(subscription, (message) => handleEvent(message, handlers, events));
      this.#subscribers.push(subscriber);
    }
    if (routes.requests.size === 0) return;
    const filter = new SubjectFilter([...routes.requests.keys()]);
    this.#responder = new Responder(engine, this.#service(name, routes), filter, requestConcurrency);
    engine.addRunner(this.#responder);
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

  async #shutDown(): Promise<void> {
    this.#endHold();
    await this.#listening?.catch(() => {});
    const responder = this.#responder;
    this.#responder = undefined;
    const handlers = Promise.all(this.#subscribers.splice(0).map((subscriber) => subscriber.stop()));
    // This app's module stops its own handlers later, and they may still ask this server.
    // It then stops the responder too.
    await Promise.all([
      handlers,
      this.#link.boot?.mayOwn(this) ? responder?.retire(handlers) : responder?.stopAfter(handlers),
    ]);
    await this.#link.close();
    this.#listening = undefined;
  }
}
