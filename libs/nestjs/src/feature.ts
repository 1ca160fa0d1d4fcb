import type { FactoryProvider, InjectionToken, Provider } from '@nestjs/common';
import type { KanthorQ } from '../../core/src/kanthorq.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';
import { aName, checkOptions, listOf } from '../../core/src/support/rules.js';
import type { Instance } from './instance.js';
import { instanceNotFound, Instances } from './instances.js';
import type { InstanceOption } from './module-options.js';
import { DEFAULT_INSTANCE, getKanthorQToken, getPublisherToken } from './tokens.js';

export interface KanthorQFeatureOptions extends InstanceOption {
  /** The streams that `@InjectPublisher` may name. */
  streams?: readonly string[];
}

const OWNER = 'KanthorQModule.forFeature';

export function featureProviders(options: KanthorQFeatureOptions): Provider[] {
  checkOptions(OWNER, options, { instance: aName, streams: listOf(aName) });
  const { instance: name = DEFAULT_INSTANCE, streams = [] } = options;
  const provider = (
    provide: InjectionToken,
    make: (q: KanthorQ, instance: Instance) => unknown,
  ): FactoryProvider => ({
    provide,
    inject: [Instances, { token: getKanthorQToken(name), optional: true }],
    useFactory: (instances: Instances, q: KanthorQ | undefined) =>
      instances.booting(() => {
        if (!q) throw instanceNotFound(OWNER, name);
        return make(q, instances.get(OWNER, name));
      }),
  });
  // forRoot provides the default stream's publisher.
  return streams
    .filter((stream) => stream !== DEFAULT_STREAM)
    .map((stream) =>
      provider(getPublisherToken(stream, name), (q, instance) => {
        instance.streams.add(stream);
        return q.publisher(stream);
      }),
    );
}
