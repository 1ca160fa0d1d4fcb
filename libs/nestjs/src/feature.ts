import type { FactoryProvider, InjectionToken, Provider } from '@nestjs/common';
import type { KanthorQ, MessageSerializer, Upcasters } from '../../core/src/index.js';
import {
  aName,
  anObject,
  checkOptions,
  DEFAULT_STREAM,
  either,
  listOf,
  STORE_RULES,
} from '../../core/src/internal.js';
import type { Instance } from './instance.js';
import { instanceNotFound, Instances } from './instances.js';
import type { InstanceOption } from './module-options.js';
import { findStoreOptions, storeOptionProviders } from './stores.js';
import {
  DEFAULT_INSTANCE,
  getKanthorQToken,
  getMessageStoreToken,
  getPublisherToken,
  instanceToken,
} from './tokens.js';

export interface StoreDeclaration {
  name: string;
  /** It applies to the store in the whole app, projections included. */
  serializer?: MessageSerializer<unknown>;
  /** Upgrades old messages as they are read. It too applies in the whole app. */
  upcast?: Upcasters;
}

export interface KanthorQFeatureOptions extends InstanceOption {
  /** The streams that `@InjectPublisher` may name. */
  streams?: readonly string[];
  /** The stores that `@InjectMessageStore` may name. */
  stores?: readonly (string | StoreDeclaration)[];
}

const OWNER = 'KanthorQModule.forFeature';

export function featureProviders(options: KanthorQFeatureOptions): Provider[] {
  checkOptions(OWNER, options, {
    instance: aName,
    streams: listOf(aName),
    stores: listOf(either(aName, anObject)),
  });
  const { instance = DEFAULT_INSTANCE, streams = [], stores = [] } = options;
  return [
    // forRoot provides the default stream's publisher.
    ...streams
      .filter((stream) => stream !== DEFAULT_STREAM)
      .map((stream) => publisherProvider(stream, instance)),
    ...stores.flatMap((store) =>
      storeProviders(typeof store === 'string' ? { name: store } : store, instance),
    ),
  ];
}

function publisherProvider(stream: string, instance: string): Provider {
  return connectedProvider(getPublisherToken(stream, instance), instance, (q, { streams }) => {
    streams.add(stream);
    return q.publisher(stream);
  });
}

function storeProviders(store: StoreDeclaration, instance: string): Provider[] {
  checkOptions(`a store in ${OWNER}`, store, { name: aName, ...STORE_RULES }, ['name']);
  const { name, ...options } = store;
  const provider = connectedProvider(getMessageStoreToken(name, instance), instance, (q, own) =>
    q.store(name, findStoreOptions(own.modules, name, instance)),
  );
  return [provider, ...storeOptionProviders(name, instance, options)];
}

function connectedProvider(
  provide: InjectionToken,
  instance: string,
  make: (q: KanthorQ, instance: Instance) => unknown,
): FactoryProvider {
  return {
    provide,
    // Optional, so that a missing forRoot gets an error that says so.
    inject: [
      Instances,
      ...[getKanthorQToken(instance), instanceToken(instance)].map((token) => ({ token, optional: true })),
    ],
    useFactory: (instances: Instances, q?: KanthorQ, own?: Instance) =>
      instances.booting(() => {
        if (!q || !own) throw instanceNotFound(OWNER, instance);
        return make(q, own);
      }),
  };
}
