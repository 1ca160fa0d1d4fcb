import { randomUUID } from 'node:crypto';
import type { Client, Pool, PoolClient } from 'pg';
import { checkOut, type ConnectionConfig } from '../../database/connections/connection-config.js';
import { closedError } from '../../database/connections/failures.js';
import { Session } from '../../database/connections/session.js';
import { applySettings, CONNECTION_SETTINGS } from '../../database/connections/settings.js';
import { untraced } from '../../database/connections/untraced.js';
import { quoteIdentifier, raw } from '../../database/sql.js';
import { deferred, type Deferred, reconnectDelay, settlesWithin } from '../../support/async.js';
import { detached } from '../../support/detached.js';
import { Loop } from '../../support/loop.js';
import { messageOf } from '../../support/text.js';
import type { Hooks } from '../hooks.js';
import type { Settings } from '../options.js';

export interface ListenerPorts {
  /** Sends a notification over another connection. */
  send(payload: string): Promise<unknown>;
  receive(payload: string): void;
  /** Notifications may have been missed until now. */
  catchUp(): void;
}

/** A pooler stays a pooler, so a connection that never heard anything is seldom tried again. */
const DEAF_RETRY = 60_000;

/** The one listening connection. It proves that it hears, because LISTEN succeeds even where it cannot. */
export class Listener {
  hearing: boolean | undefined;
  private readonly loop: Loop;
  /** A pool of one, because only a pool honours all of the settings, such as `Client` and `onConnect`. */
  private pool: Pool | undefined;
  private client: PoolClient | undefined;
  private probe: { payload: string; heard: Deferred<void> } | undefined;
  private failures = 0;
  private stopped = false;

  constructor(
    private readonly config: ConnectionConfig,
    private readonly settings: Settings,
    private readonly hooks: Hooks,
    private readonly ports: ListenerPorts,
  ) {
    this.loop = new Loop('Listening', settings.logger, () => this.step());
  }

  start(): void {
    this.loop.start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    const stopped = this.loop.stop();
    this.probe?.heard.resolve();
    const { client, pool } = this;
    this.client = undefined;
    if (client) await settlesWithin((client as unknown as Client).end(), 200);
    client?.release(true);
    void pool?.end();
    this.config.destroySockets();
    await settlesWithin(stopped, 200);
  }

  private async step(): Promise<number> {
    const fresh = !this.client;
    try {
      if (fresh) await this.connect();
    } catch (error) {
      this.drop(error as Error);
      return reconnectDelay(++this.failures);
    }
    if (await this.hearsProbe()) {
      this.failures = 0;
      if (this.client) this.report(true);
      return this.settings.workerTimeout / 2.5;
    }
    const neverHeard = fresh && this.client !== undefined;
    const hint = neverHeard ? '. Behind a transaction pooler, give a direct URL as "listenConnection"' : '';
    this.drop(new Error(`it did not hear a test notification${hint}`));
    return neverHeard && this.failures++ > 0 ? DEAF_RETRY : 0;
  }

  private async connect(): Promise<void> {
    const { queryTimeout: query_timeout } = this.settings;
    this.pool ??= this.config.openPool({ max: 1, min: 0, maxLifetimeSeconds: 0, query_timeout });
    const client = await checkOut(this.pool);
    client.on('error', (error) => {
      if (this.client !== client) return;
      detached(() => this.drop(error));
      this.loop.wake();
    });
    client.on('notification', ({ payload = '' }) => {
      if (payload === this.probe?.payload) this.probe.heard.resolve();
      else detached(() => this.ports.receive(payload));
    });
    try {
      await untraced(() => this.listen(Session.of(client as unknown as Client)));
      if (this.stopped) throw closedError();
    } catch (error) {
      client.release(true);
      throw error;
    }
    this.client = client;
    this.ports.catchUp();
  }

  private async listen(session: Session): Promise<void> {
    await session.probe();
    // Behind a pooler, settings would reach its other clients.
    const settings = session.direct ? [applySettings(CONNECTION_SETTINGS, 'session')] : [];
    const { error } = await session.run(
      [...settings, raw(`LISTEN ${quoteIdentifier(this.settings.schema)}`)],
      false,
    );
    if (error) throw error;
  }

  private async hearsProbe(): Promise<boolean> {
    const probe = (this.probe = { payload: `probe:${randomUUID()}`, heard: deferred() });
    await this.ports.send(probe.payload);
    const patience = Math.min(this.settings.workerTimeout / 5, 3000);
    // The second wait reads what arrived while this process itself stood still.
    return (await settlesWithin(probe.heard.promise, patience)) || settlesWithin(probe.heard.promise, 50);
  }

  private drop(error: Error): void {
    this.client?.release(true);
    this.client = undefined;
    this.config.destroySockets();
    this.report(false, error);
  }

  private report(hearing: boolean, error?: Error): void {
    const before = this.hearing;
    this.hearing = hearing;
    if (this.stopped || hearing === (before ?? true)) return;
    const { logger, pollInterval } = this.settings;
    if (hearing) logger.log('Listening for notifications again.');
    else
      logger.warn(
        `Polling every ${pollInterval} ms, because the listening connection failed: ${messageOf(error)}.`,
      );
    this.hooks.emit('connection', { part: 'listener', state: hearing ? 'connected' : 'disconnected', error });
  }
}
