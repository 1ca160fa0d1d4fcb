import {
  Inject,
  Injectable,
  Module,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Instances } from '../instances.js';
import { KANTHORQ_OVERRIDES } from '../overrides.js';
import { Boot } from './boot.js';
import { Handlers } from './handlers.js';
import { unsupportedNest } from './nest-internals.js';

/**
 * Nest runs the hooks of a boot from the most distant module to the root, and those of a shutdown the other
 * way. It sorts at the first hook, so a constructor can still choose its module's place.
 */
function setDistance(modules: ModulesContainer, type: Type, distance: number): void {
  for (const module of modules.values())
    if (module.metatype === type) Reflect.set(module, 'distance', distance);
}

/** First to boot and last to shut down, so that every hook of the app can publish. */
@Module({
  providers: [Instances, Handlers, Boot, { provide: KANTHORQ_OVERRIDES, useValue: {} }],
  exports: [Instances, Handlers, Boot],
})
export class KanthorQCoreModule implements OnModuleInit, OnApplicationShutdown {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(Instances) private readonly instances: Instances,
    @Inject(Handlers) private readonly handlers: Handlers,
    @Inject(Boot) private readonly boot: Boot,
  ) {
    // Global modules stand at Number.MAX_VALUE.
    setDistance(modules, KanthorQCoreModule, Infinity);
  }

  onModuleInit(): Promise<void> {
    this.boot.begin();
    return this.handlers.register();
  }

  onApplicationShutdown(): Promise<void> {
    return this.instances.close();
  }
}

/** Last to boot and first to shut down, so that handlers only ever run in a whole app. */
@Module({ imports: [KanthorQCoreModule] })
export class KanthorQHandlersModule implements OnApplicationBootstrap, OnModuleDestroy {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(Handlers) private readonly handlers: Handlers,
    @Inject(Boot) private readonly boot: Boot,
  ) {
    setDistance(modules, KanthorQHandlersModule, -1);
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.handlers.start();
    this.boot.end();
  }

  onModuleDestroy(): Promise<void> {
    this.boot.stopping = true;
    return this.handlers.stop();
  }
}

/** It sits in a global module, which Nest would boot before KanthorQCoreModule if it did not heed `distance`. */
@Injectable()
export class HookOrderCheck implements OnModuleInit {
  constructor(
    @Inject(Instances) private readonly instances: Instances,
    @Inject(Boot) private readonly boot: Boot,
  ) {}

  onModuleInit(): Promise<void> {
    return this.instances.booting(() => {
      if (!this.boot.underWay) throw unsupportedNest('does not order its lifecycle hooks by Module.distance');
    });
  }
}
