import { createHash, randomUUID } from 'node:crypto';
import { now, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import type { StoreRef } from '../messages/store-ref.js';
import type { SubscriptionSettings } from './options.js';
import type { Positions } from './positions.js';

/** Another instance of the subscription: in another process as a rule, and perhaps of another deploy. */
export interface Peer {
  id: string;
  types: string[];
  /** When it stops counting as recently live, in epoch milliseconds. */
  expiresAt: number;
  expired: boolean;
  running: boolean;
  /** It has this instance's types, and reads messages with the same code. */
  alike: boolean;
}

/** An instance counts for this many `workerTimeout`s after its last sign of life, which is enough for a restart. */
const LIFETIME = 4;
/** For so long after that, what it would have handled is recorded as skipped. */
const KEPT_FOR = 7 * 24 * 60 * 60 * 1000;
const BACKGROUND = { share: 'background', repeatable: true } as const;

/** Tells the other instances of a subscription which types this one handles, and asks the same of them. */
export class Declaration<M> {
  readonly id: string = randomUUID();

  constructor(
    private readonly positions: Positions,
    private readonly store: StoreRef<M>,
    private readonly settings: SubscriptionSettings<M>,
  ) {}

  /** It also clears away the declarations that no longer say anything. */
  async renew(): Promise<void> {
    if (!this.settings.handlers) return;
    const { engine, instances, id, exists } = this.positions;
    const { types, fingerprint } = this;
    await engine.db.query(
      sql`
        WITH cleared AS (
          DELETE FROM ${instances} WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM ${instances} WHERE subscription_number = ${id} AND id <> ${this.id}::uuid
              AND expires_at < ${now} - CASE WHEN types <@ ${types}::text[] THEN 0 ELSE ${KEPT_FOR}::bigint END
            FOR UPDATE SKIP LOCKED))
        )
        INSERT INTO ${instances}
        SELECT ${id}, ${this.id}::uuid, ${engine.worker.id}::uuid, ${types}::text[], ${fingerprint},
          ${this.settings.projection?.origin}::text, ${expiry(engine)}
        WHERE ${exists}
        ON CONFLICT (subscription_number, id) DO UPDATE
        SET types = excluded.types, fingerprint = excluded.fingerprint, expires_at = excluded.expires_at`,
      BACKGROUND,
    );
  }

  /** The other instances: `all` of them, or those that handle a type that this one does not. */
  peers(which: 'all' | 'wider'): Promise<Peer[]> {
    const { engine, instances, members, id } = this.positions;
    return engine.db.query<Peer>(
      sql`
        SELECT id, to_json(types) AS types, expires_at AS "expiresAt", expires_at <= ${now} AND NOT running AS expired,
          running, fingerprint = ${this.fingerprint} AS alike
        FROM ${instances} peer, LATERAL (
          SELECT ${engine.worker.isAlive(sql`peer.worker_id`)}
            AND EXISTS (SELECT FROM ${members} member WHERE subscription_number = ${id} AND member.id = peer.id) AS running
        ) state
        WHERE subscription_number = ${id} AND id <> ${this.id}::uuid
          AND (${which === 'all'}::boolean OR NOT types <@ ${this.types}::text[])`,
      BACKGROUND,
    );
  }

  private get types(): string[] {
    return [...(this.settings.handlers?.storedTypes(this.store.serializer) ?? [])].toSorted();
  }

  /** Source text is all that can be compared of functions. Running instances are asked whatever it says. */
  private get fingerprint(): string {
    const { engine, serializer, upcast } = this.store;
    // oxlint-disable-next-line typescript/unbound-method
    const code = [engine.settings.codec.decode, serializer.deserialize, ...upcast].map(String);
    return createHash('sha256')
      .update(JSON.stringify([this.types, code]))
      .digest('base64url');
  }
}

/** Keeps the declarations of a process's started subscriptions alive, all in one statement. */
export async function renewAll(engine: Engine, started: { number: number; id: string }[]): Promise<void> {
  const instances = engine.tables.named('kanthorq_subscription_instances');
  await engine.db.query(
    sql`
      UPDATE ${instances} stored SET expires_at = ${expiry(engine)}
      FROM unnest(${started.map(({ number }) => number)}::integer[], ${started.map(({ id }) => id)}::uuid[]) own (number, id)
      WHERE subscription_number = own.number AND stored.id = own.id`,
    BACKGROUND,
  );
}

/** The subscriptions of a store that a `@Projection` class of this name has run. */
export function findOrigins(
  { db, tables }: Engine,
  origin: string,
  store: string,
): Promise<{ name: string; aggregatedStream: string }[]> {
  return db.read(sql`
    SELECT DISTINCT subscription.name, aggregated.name AS "aggregatedStream"
    FROM ${tables.named('kanthorq_subscription_instances')} instance
    JOIN ${tables.named('kanthorq_subscriptions')} subscription ON subscription.number = subscription_number
    JOIN ${tables.named('kanthorq_aggregated_streams')} aggregated ON aggregated.number = aggregated_number
    JOIN ${tables.streams} stream ON stream.number = stream_number
    WHERE origin = ${origin} AND stream.name = ${store}`);
}

function expiry({ settings }: Engine): Sql {
  return sql`${now} + ${Math.ceil(LIFETIME * settings.workerTimeout)}::bigint`;
}
