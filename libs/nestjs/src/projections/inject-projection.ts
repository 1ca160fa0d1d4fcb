import { type FactoryProvider, Inject, type InjectionToken } from '@nestjs/common';
import { type KanthorQ, Subscription } from '../../../core/src/index.js';
import { aName, check, checkOptions } from '../../../core/src/internal.js';
import type { Instance } from '../instance.js';
import type { InstanceOption } from '../module-options.js';
import { offline } from '../offline.js';
import { DEFAULT_INSTANCE, getKanthorQToken, instanceToken, tokenFor } from '../tokens.js';

export interface InjectProjectionOptions extends InstanceOption {
  /** Needed only if projections of several stores have the name. */
  store?: string;
}

/**
 * Every token that has been asked for, since Nest cannot make a provider on demand. Each stands for a name that
 * is looked up when it is used, so one that only another app of this process needs does no harm.
 */
const wanted = new Map<string, { name: string; store: string | undefined; instance: string }>();

export function getProjectionToken(name: string, options: InjectProjectionOptions = {}): InjectionToken {
  check('The name of a projection', name, aName);
  checkOptions('@InjectProjection', options, { store: aName, instance: aName });
  const { store, instance = DEFAULT_INSTANCE } = options;
  const token = tokenFor('KanthorQProjection', name, instance, ...(store ? [store] : []));
  wanted.set(token, { name, store, instance });
  return token;
}

/** The Subscription of the `@Projection` with this name, whether it runs in this process or in another. */
export function InjectProjection(
  name: string,
  options?: InjectProjectionOptions,
): PropertyDecorator & ParameterDecorator {
  return Inject(getProjectionToken(name, options));
}

export function projectionProviders(instance: string): FactoryProvider[] {
  return [...wanted]
    .filter(([, each]) => each.instance === instance)
    .map(([provide, { name, store }]) => ({
      provide,
      inject: [instanceToken(instance), getKanthorQToken(instance)],
      useFactory: (own: Instance, q: KanthorQ) =>
        own.q ? q.subscription({ name, store }) : offline(Subscription, { name }),
    }));
}
