import { Logger } from '@nestjs/common';
import type { Observer } from 'rxjs';
import { type ConnectOptions, KanthorQ, KanthorQError, type KanthorQLogger } from '../../core/src/index.js';
import {
  aFunction,
  type AmbientTransaction,
  check,
  CONNECT_RULES,
  DEFAULT_STREAM,
  deferred,
  detached,
  engineOf,
  type HookEvents,
  Hooks,
  oneOf,
  settlesWithin,
  silentLogger,
} from '../../core/src/internal.js';
import { type Boot, bootOf } from '../../nestjs/src/lifecycle/boot.js';
import { type LinkOptions, pick } from './options.js';

export type KanthorQStatus = 'connected' | 'disconnected';

/** What `on` listens to: the hooks of `KanthorQ.on`, and the names that Nest's own transports use. */
export type KanthorQEvents = { [Name in keyof HookEvents]: (event: HookEvents[Name]) => unknown } & {
  connect: () => unknown;
  disconnect: () => unknown;
  /** The database could not be reached. */
  error: (error: Error) => unknown;
};

const HOOKS = ['completed', 'retried', 'discarded', 'connection'] as const;
const anEventName = oneOf('connect', 'disconnect', 'error', ...HOOKS);

/** How long a boot or a shutdown waits for a connection that nothing needs yet. */
export const IDLE_CONNECT_WAIT = 1000;

/** One connection, from the attempt to open it until it is closed. */
interface Opening {
  q: Promise<KanthorQ>;
  unhook: (() => void)[];
}

/** A server's or client's way to the database: a KanthorQ of its own, or one that it shares. */
export class Link {
  readonly logger: KanthorQLogger;
  readonly stream: string;
  readonly ambient: AmbientTransaction | undefined;
  /** The boot of the app whose KanthorQModule owns the shared KanthorQ, if one does. */
  readonly boot: Boot | undefined;
  /** Set while it is open. */
  current: KanthorQ | undefined;
  // Truly private, so that logging a server or client never shows its connection settings.
  readonly #options: LinkOptions;
  /** Listeners may come before there is a KanthorQ, and outlast it. */
  private readonly hooks: Hooks;
  private opening: Opening | undefined;
  private closed: Promise<unknown> = Promise.resolve();

  constructor(
    options: LinkOptions,
    private readonly status: Observer<KanthorQStatus>,
  ) {
    // In a test without a database, a shared KanthorQ has no engine.
    const { logger, transaction } = (options.kanthorq && engineOf(options.kanthorq)?.settings) ?? options;
    this.#options = options;
    this.logger = logger === false ? silentLogger : (logger ?? new Logger('KanthorQ'));
    this.stream = options.stream ?? DEFAULT_STREAM;
    this.ambient = transaction;
    this.boot = options.kanthorq && bootOf(options.kanthorq);
    this.hooks = new Hooks(this.logger);
    this.hooks.on('connection', ({ part, state }) => part === 'database' && this.status.next(state));
  }

  /** A failed attempt is forgotten, so the next call tries again. */
  open(): Promise<KanthorQ> {
    if (this.opening) return this.opening.q;
    const { promise, resolve, reject } = deferred<KanthorQ>();
    const opening = (this.opening = { q: promise, unhook: [] });
    detached(() => this.connect(opening)).then(resolve, reject);
    return promise;
  }

  /** Lets go of the connection at once, so that `open` makes a new one. The old one closes after `lastUse`. */
  async close(lastUse?: Promise<unknown>): Promise<void> {
    const { opening } = this;
    const connected = this.current !== undefined;
    this.opening = this.current = undefined;
    const release = async (): Promise<void> => {
      await lastUse;
      if (!opening) return;
      const released = this.disconnect(opening);
      await (connected ? released : settlesWithin(released, IDLE_CONNECT_WAIT));
    };
    await (this.closed = Promise.all([this.closed, release()]).then(() => {}));
  }

  unwrap(): KanthorQ {
    if (this.current) return this.current;
    throw new KanthorQError(
      'NOT_CONNECTED',
      'There is no KanthorQ to unwrap yet. Await listen() on a server, or connect() on a client.',
    );
  }

  on(name: keyof KanthorQEvents, listener: KanthorQEvents[keyof KanthorQEvents]): void {
    check('The name of an event', name, anEventName);
    check('A listener', listener, aFunction);
    const call = listener as (event?: unknown) => unknown;
    if (name !== 'connect' && name !== 'disconnect' && name !== 'error')
      return void this.hooks.on(name, call);
    this.hooks.on('connection', ({ part, state, error }) => {
      if (part !== 'database') return undefined;
      if (name === 'error') return error && call(error);
      return state === `${name}ed` && call();
    });
  }

  private async connect(opening: Opening): Promise<KanthorQ> {
    const options = { ...pick(this.#options, CONNECT_RULES), logger: this.logger } as ConnectOptions;
    let q: KanthorQ;
    try {
      // Without a pause for a shared one, so that a first `emit` finds its transaction as any other does.
      q = this.#options.kanthorq ?? (await KanthorQ.connect(options));
    } catch (error) {
      if (this.opening === opening) this.opening = undefined;
      if (!this.current)
        this.hooks.emit('connection', { part: 'database', state: 'disconnected', error: error as Error });
      throw error;
    }
    opening.unhook = HOOKS.map((name) => q.on(name, (event) => this.hooks.emit(name, event)));
    if (this.opening === opening) this.current = q;
    this.hooks.emit('connection', { part: 'database', state: 'connected' });
    return q;
  }

  private async disconnect(opening: Opening): Promise<void> {
    const q = await opening.q.catch(() => undefined);
    if (!q) return;
    if (!this.#options.kanthorq) await q.close();
    for (const remove of opening.unhook) remove();
    if (!this.current) this.hooks.emit('connection', { part: 'database', state: 'disconnected' });
  }
}
