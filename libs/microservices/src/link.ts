import { Logger } from '@nestjs/common';
import type { Observer } from 'rxjs';
import type { AmbientTransaction } from '../../core/src/database/transaction-handle.js';
import { KanthorQError } from '../../core/src/errors.js';
import { type HookEvents, Hooks } from '../../core/src/hooks.js';
import { engineOf, KanthorQ } from '../../core/src/kanthorq.js';
import { type KanthorQLogger, silentLogger } from '../../core/src/logger.js';
import { CONNECT_RULES, type ConnectOptions } from '../../core/src/options.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';
import { detached } from '../../core/src/support/detached.js';
import { aFunction, check, oneOf } from '../../core/src/support/rules.js';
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

/** A server's or client's way to the database: a KanthorQ of its own, or one that it shares. */
export class Link {
  readonly logger: KanthorQLogger;
  readonly stream: string;
  readonly ambient: AmbientTransaction | undefined;
  /** Set while it is open. */
  current: KanthorQ | undefined;
  // Truly private, so that logging a server or client never shows its connection settings.
  readonly #options: LinkOptions;
  /** Listeners may come before there is a KanthorQ, and outlast it. */
  private readonly hooks: Hooks;
  private opening: Promise<KanthorQ> | undefined;
  private unhook: (() => void)[] = [];

  constructor(
    options: LinkOptions,
    private readonly status: Observer<KanthorQStatus>,
  ) {
    const { logger, transaction } = options.kanthorq ? engineOf(options.kanthorq).settings : options;
    this.#options = options;
    this.logger = logger === false ? silentLogger : (logger ?? new Logger('KanthorQ'));
    this.stream = options.stream ?? DEFAULT_STREAM;
    this.ambient = transaction;
    this.hooks = new Hooks(this.logger);
    this.hooks.on('connection', ({ part, state }) => part === 'database' && this.status.next(state));
  }

  /** A failed attempt is forgotten, so the next call tries again. */
  open(): Promise<KanthorQ> {
    return (this.opening ??= detached(() => this.connect()));
  }

  async close(): Promise<void> {
    await this.opening?.catch(() => {});
    const q = this.current;
    if (!q) return;
    const unhook = this.unhook;
    this.opening = this.current = undefined;
    if (!this.#options.kanthorq) await q.close();
    for (const remove of unhook) remove();
    if (!this.current) this.hooks.emit('connection', { part: 'database', state: 'disconnected' });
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

  private async connect(): Promise<KanthorQ> {
    const options = { ...pick(this.#options, CONNECT_RULES), logger: this.logger } as ConnectOptions;
    let q: KanthorQ;
    try {
      q = await (this.#options.kanthorq ?? KanthorQ.connect(options));
    } catch (error) {
      this.opening = undefined;
      this.hooks.emit('connection', { part: 'database', state: 'disconnected', error: error as Error });
      throw error;
    }
    this.current = q;
    this.unhook = HOOKS.map((name) => q.on(name, (event) => this.hooks.emit(name, event)));
    this.hooks.emit('connection', { part: 'database', state: 'connected' });
    return q;
  }
}
