import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { engineOf, stopRunners } from '../../../core/src/internal.js';
import { findHosts } from '../handlers/host.js';
import type { Registration, Startable } from '../handlers/registration.js';
import { Instances } from '../instances.js';
import { planProjections } from '../projections/plan-projections.js';
import { prepareProjection } from '../projections/prepare-projection.js';
import { identifyApp } from '../subscribe/app-identity.js';
import { planConsumers } from '../subscribe/plan-consumers.js';
import { prepareConsumers } from '../subscribe/prepare-consumers.js';
import { checkNestInternals } from './nest-internals.js';
import { warnIfNoShutdownHooks } from './shutdown-warning.js';

/** Takes the app's handlers through its life: registered, started, stopped. */
@Injectable()
export class Handlers {
  private readonly startables: Startable[] = [];
  private registered: Promise<void> | undefined;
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
      await this.registered;
      for (const each of this.startables) if (!this.stopped) await each.start();
      warnIfNoShutdownHooks(this.modules, this.instances.all);
    }));
  }

  /** The connections stay open, for the hooks and requests that still publish. */
  async stop(): Promise<void> {
    this.stopped = true;
    for (const each of this.startables) each.withdraw?.();
    await stopRunners(this.instances.all.flatMap(({ q }) => (q ? engineOf(q) : [])));
  }

  /** Every check comes before the first write, so a refused boot leaves no consumer behind. */
  private async checkAndCreate(): Promise<void> {
    const { instances, config } = this;
    checkNestInternals(this.modules, config);
    const hosts = findHosts(this.modules);
    const consumers = planConsumers(hosts, instances, identifyApp(this.modules));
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
    for (const register of registrations) this.startables.push(await register());
  }
}
