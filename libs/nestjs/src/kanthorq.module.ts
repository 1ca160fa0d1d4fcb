import { type DynamicModule, type FactoryProvider, Module, type Provider } from '@nestjs/common';
import { type KanthorQ, KanthorQError } from '../../core/src/index.js';
import { aFunction, aName, anything, checkOptions, listOf } from '../../core/src/internal.js';
import { featureProviders, type KanthorQFeatureOptions } from './feature.js';
import type { Instance } from './instance.js';
import { Instances } from './instances.js';
import { Boot } from './lifecycle/boot.js';
import { HookOrderCheck, KanthorQCoreModule, KanthorQHandlersModule } from './lifecycle/lifecycle.modules.js';
import type {
  KanthorQModuleAsyncOptions,
  KanthorQModuleOptions,
  KanthorQOptionsFactory,
} from './module-options.js';
import { projectionProviders } from './projections/inject-projection.js';
import { DEFAULT_INSTANCE, getKanthorQToken, getPublisherToken, instanceToken } from './tokens.js';

type OptionsSource = Pick<FactoryProvider<KanthorQModuleOptions>, 'inject' | 'useFactory'>;

@Module({})
export class KanthorQModule {
  /** Connects, provides `KanthorQ` and `Publisher` to the whole app, and runs its handlers. */
  static forRoot(options: KanthorQModuleOptions = {}): DynamicModule {
    return rootModule('KanthorQModule.forRoot', options?.instance, { useFactory: () => options });
  }

  static forRootAsync(options: KanthorQModuleAsyncOptions): DynamicModule {
    const owner = 'KanthorQModule.forRootAsync';
    checkOptions(owner, options, {
      instance: aName,
      imports: listOf(anything),
      inject: listOf(anything),
      useFactory: aFunction,
      useClass: aFunction,
      useExisting: anything,
    });
    const { instance = DEFAULT_INSTANCE, imports, inject, useFactory, useClass, useExisting } = options;
    if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1) {
      throw new KanthorQError(
        'INVALID_OPTION',
        `${owner} takes exactly one of "useFactory", "useClass" and "useExisting".`,
      );
    }
    if (useFactory) return rootModule(owner, instance, { inject, useFactory }, imports);
    const source: OptionsSource = {
      inject: [useClass ?? useExisting].filter((token) => token !== undefined),
      useFactory: (factory: KanthorQOptionsFactory) => factory.createKanthorQOptions(instance),
    };
    return rootModule(owner, instance, source, imports, useClass && [useClass]);
  }

  /** Provides `@InjectPublisher(stream)` and `@InjectMessageStore(name)` to the module that imports it. */
  static forFeature(options: KanthorQFeatureOptions): DynamicModule {
    const providers = featureProviders(options);
    return { module: KanthorQModule, imports: [KanthorQCoreModule], providers, exports: providers };
  }
}

function rootModule(
  owner: string,
  name: string = DEFAULT_INSTANCE,
  source: OptionsSource,
  imports: DynamicModule['imports'] = [],
  helpers: Provider[] = [],
): DynamicModule {
  const instance: FactoryProvider = {
    provide: instanceToken(name),
    inject: [Instances, ...(source.inject ?? [])],
    useFactory: (instances: Instances, ...injected: unknown[]) =>
      instances.booting(async () => instances.add(owner, name, await source.useFactory(...injected))),
  };
  const connection: FactoryProvider = {
    provide: getKanthorQToken(name),
    inject: [Instances, Boot, instance.provide],
    useFactory: (instances: Instances, boot: Boot, own: Instance) =>
      instances.booting(async () => boot.mark(await own.connect())),
  };
  const publisher: FactoryProvider = {
    provide: getPublisherToken(undefined, name),
    inject: [connection.provide],
    useFactory: (q: KanthorQ) => q.publisher(),
  };
  return {
    module: KanthorQModule,
    global: true,
    imports: [KanthorQCoreModule, KanthorQHandlersModule, ...imports],
    // Nest reads these when the app starts. By then every class is loaded, also those imported after this call.
    get providers() {
      return [...helpers, HookOrderCheck, instance, connection, publisher, ...projectionProviders(name)];
    },
    get exports() {
      return [instance, connection, publisher, ...projectionProviders(name)].map(({ provide }) => provide);
    },
  };
}
