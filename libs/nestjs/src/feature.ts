import type { FactoryProvider, InjectionToken, Provider } from '@nestjs/common';
import type { KanthorQ } from '../../core/src/kanthorq.js';
import type { MessageSerializer } from '../../core/src/store/serializer.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';
import { aName, anObject, checkOptions, either, listOf, withMethods } from '../../core/src/support/rules.js';
import type { Instance } from './instance.js';
import { instanceNotFound, Instances } from './instances.js';
import type { InstanceOption } from './module-options.js';
import { serializerProvider } from './stores.js';
import { DEFAULT_INSTANCE, getKanthorQToken, getMessageStoreToken, getPublisherToken } from './tokens.js';

export interface StoreDeclaration {
  name: string;
  /** It applies to the store in the whole app, projections included. */
  serializer?: MessageSerializer<unknown>;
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
  const rules = { name: aName, serializer: withMethods('serialize', 'deserialize') };
  checkOptions(`a store in ${OWNER}`, store, rules, ['name']);
  const { name, serializer } = store;
  const provider = connectedProvider(getMessageStoreToken(name, instance), instance, (q, own) =>
    q.store(name, { serializer: own.serializerOf(name) }),
  );
  return serializer ? [provider, serializerProvider(name, instance, serializer)] : [provider];
}

function connectedProvider(
  provide: InjectionToken,
  instance: string,
  make: (q: KanthorQ, instance: Instance) => unknown,
): FactoryProvider {
  return {
    provide,
    // Optional, so that a missing forRoot gets an error that says so.
    inject: [Instances, { token: getKanthorQToken(instance), optional: true }],
    useFactory: (instances: Instances, q: KanthorQ | undefined) =>
      instances.booting(() => {
        if (!q) throw instanceNotFound(OWNER, instance);
        return make(q, instances.get(OWNER, instance));
      }),
  };
}
