import { randomUUID } from 'node:crypto';
import type { Engine } from '../../runtime/engine.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { limitsFlow } from '../consumers/limits.js';
import type { SubscriberSettings } from '../consumers/subscribe-options.js';
import { type Claimed, ClaimRunner } from './claim-runner.js';
import { type ClaimShape, isSameVersion } from './claim-shape.js';
import { BUSY_PAUSE, type Claims, type CurrentClaim } from './claims.js';
import { DirectClaims } from './direct-claims.js';
import { LimitedClaims } from './limited-claims.js';
import { LogReader } from './log-reader.js';
import { QueueUpkeep } from './queue-upkeep.js';
import { type Source, UPKEEP, type WorkSources } from './work-sources.js';

export interface Room {
  limit: number;
  bytes: number;
}

const READING: readonly Source[] = [...UPKEEP, 'log', 'keys'];

/** Serves one subscriber's sources, in the way that its consumer's present shape calls for. */
export class Claimer {
  private readonly runner: ClaimRunner;
  private readonly upkeep: QueueUpkeep;
  private readonly log: LogReader;
  private readonly current: CurrentClaim = {
    token: '',
    limit: 0,
    bytes: 0,
    width: 0,
    minimum: 0,
    hurry: false,
  };
  private built: { shape: ClaimShape; claims: Claims } | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    private readonly settings: SubscriberSettings,
    private readonly sources: WorkSources,
  ) {
    this.runner = new ClaimRunner(engine, consumer, settings.batch);
    this.upkeep = new QueueUpkeep(engine, consumer, sources);
    this.log = new LogReader(sources, settings.waitingTime, engine.settings.queryTimeout);
  }

  /** Under limits nothing is fetched ahead, because a task that waits here keeps its place from a better one. */
  get limited(): boolean {
    return limitsFlow(this.runner.shape?.limits ?? this.settings.limits);
  }

  /** The sources that are worth serving while no handler is free. */
  get withoutRoom(): readonly Source[] {
    const { shape } = this.runner;
    return !shape || limitsFlow(shape.limits) ? READING : UPKEEP;
  }

  /** Takes note of a version that was seen without claiming. */
  noteVersion(version: number, unprepared: boolean): void {
    if (version !== this.runner.shape?.version || unprepared) this.runner.shape = undefined;
    if (unprepared) this.sources.expect('reserved');
  }

  releaseUnanswered(): Promise<void> {
    return this.runner.releaseUnanswered();
  }

  async serve(source: Source, room: Room | undefined, hurry: boolean): Promise<Claimed | undefined> {
    const { upkeep, sources } = this;
    try {
      await this.engine.worker.ensureAlive();
      if (source === 'lapsed') await upkeep.sweep();
      else if (source === 'pauseEnd') await upkeep.endPause();
      else {
        const shape = this.runner.shape ?? (await this.runner.readShape());
        if (shape.lining_up || shape.restoring) await this.prepare(shape, source);
        else if (source === 'reserved') await upkeep.releasePlaces();
        else if (source === 'unwanted') await upkeep.unblockKeys();
        else if (room || limitsFlow(shape.limits)) return await this.claim(shape, source, room, hurry);
        else sources.expect(source);
      }
      return undefined;
    } catch (error) {
      sources.expect(source);
      sources.expect('log');
      throw error;
    }
  }

  private async prepare(shape: ClaimShape, source: Source): Promise<void> {
    await (shape.lining_up ? this.upkeep.lineUp() : this.upkeep.restore());
    this.runner.shape = undefined;
    this.sources.expect(source);
  }

  private async claim(
    shape: ClaimShape,
    source: Source,
    room: Room | undefined,
    hurry: boolean,
  ): Promise<Claimed | undefined> {
    await this.upkeep.indexRanks(shape);
    Object.assign(this.current, room ?? { limit: 0, bytes: 0 }, { token: randomUUID(), hurry });
    const claims = this.claimsFor(shape);
    return source === 'isolated' ? this.oneIsolated(claims) : claims.claim(source);
  }

  private claimsFor(shape: ClaimShape): Claims {
    const { built, current, engine, consumer, settings, runner, sources, log } = this;
    if (built && isSameVersion(built.shape, shape) && built.shape.reserved === shape.reserved)
      return built.claims;
    const request = {
      consumer,
      shape,
      filter: settings.filter,
      batch: settings.batch,
      workerId: engine.worker.id,
      token: () => current.token,
      limit: () => current.limit,
      bytes: () => current.bytes,
      width: () => current.width,
      minimum: () => current.minimum,
    };
    const context = { engine, request, current, runner, sources, log, waitingTime: settings.waitingTime };
    const claims = limitsFlow(shape.limits) ? new LimitedClaims(context) : new DirectClaims(context);
    this.built = { shape, claims };
    return claims;
  }

  private async oneIsolated(claims: Claims): Promise<Claimed | undefined> {
    const { worker } = this.engine;
    if (worker.holdsIsolated) {
      this.sources.expect('isolated', BUSY_PAUSE / 4);
      return undefined;
    }
    let claimed: Claimed | undefined;
    worker.holdsIsolated = true;
    try {
      this.current.limit = 1;
      claimed = await claims.claim('isolated');
      if (claimed) claimed.claim.isolated = true;
      return claimed;
    } finally {
      worker.holdsIsolated = (claimed?.rows.length ?? 0) > 0;
    }
  }
}
