import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { engineOf } from '../../../core/src/kanthorq.js';
import { findHosts } from '../handlers/host.js';
import { Instances } from '../instances.js';
import { planProjections } from '../projections/plan-projections.js';
import { prepareProjection } from '../projections/prepare-projection.js';
import { planConsumers } from '../subscribe/plan-consumers.js';
import { prepareConsumers } from '../subscribe/prepare-consumers.js';

/** A consumer or a projection that exists in the database, and has yet to run. */
export interface Startable {
  start(): unknown;
}

/** Creates what has passed every check. */
export type Registration = () => Promise<Startable>;

/** Takes the app's handlers through its life: registered, started, stopped. */
@Injectable()
export class Handlers {
  private registered: Promise<Startable[]> | undefined;
  private started: Promise<void> | undefined;
  private stopped = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(Instances) private readonly instances: Instances,
  ) {}

  /** A microservice may run the hooks twice, so this and `start` can be repeated. */
  async register(): Promise<void> {
    await (this.registered ??= this.instances.booting(() => this.checkAndCreate()));
  }

  start(): Promise<void> {
    return (this.started ??= this.instances.booting(async () => {
      for (const each of (await this.registered) ?? []) if (!this.stopped) await each.start();
    }));
  }

  /** The connections stay open, for the hooks and requests that still publish. */
  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.instances.all.map(async ({ q }) => q && engineOf(q).stopRunners()));
  }

  /** Every check comes before the first write, so a refused boot leaves no consumer behind. */
  private async checkAndCreate(): Promise<Startable[]> {
    const { instances, config } = this;
    const hosts = findHosts(this.modules);
    const consumers = planConsumers(hosts, instances);
    const registrations: Registration[] = [];
    // Projections go first, because a changed partitioning only shows when one is registered.
    for (const plan of planProjections(hosts, instances))
      registrations.push(...(await prepareProjection(plan, config)));
    for (const instance of instances.all) {
      const own = consumers.filter((plan) => plan.instance === instance);
      registrations.push(...(await prepareConsumers(instance, own, config)));
    }

    for (const { q, streams } of instances.all)
      for (const stream of streams) await q?.stream(stream).create();
    const registered: Startable[] = [];
    for (const register of registrations) registered.push(await register());
    return registered;
  }
}
