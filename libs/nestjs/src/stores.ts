import type { Provider } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { KanthorQError, type StoreOptions } from '../../core/src/index.js';
import { quote } from '../../core/src/internal.js';
import { tokenFor } from './tokens.js';

type Options = StoreOptions<unknown>;

const PLURALS: Record<keyof Options, string> = { serializer: 'serializers', upcast: 'sets of upcasters' };

/** Value providers, because those can be read in any module before Nest has made anything. */
export function storeOptionProviders(store: string, instance: string, options: Options): Provider[] {
  return Object.entries(options)
    .filter(([, value]) => value)
    .map(([option, value]) => ({
      provide: tokenFor('KanthorQStoreOption', option, store, instance),
      useValue: value,
    }));
}

/** A store has the same options in the whole app, whichever `forFeature` gives them. */
export function findStoreOptions(modules: ModulesContainer, store: string, instance: string): Options {
  return {
    serializer: findSerializer(modules, store, instance),
    upcast: find(modules, 'upcast', store, instance),
  };
}

export function findSerializer(
  modules: ModulesContainer,
  store: string,
  instance: string,
): Options['serializer'] {
  return find(modules, 'serializer', store, instance);
}

function find<Option extends keyof Options>(
  modules: ModulesContainer,
  option: Option,
  store: string,
  instance: string,
): Options[Option] {
  const token = tokenFor('KanthorQStoreOption', option, store, instance);
  const given = [...modules.values()].map(
    (module) => module.providers.get(token)?.instance as Options[Option],
  );
  const [value, other] = new Set(given.filter(Boolean));
  if (!other) return value;
  throw new KanthorQError(
    'INVALID_OPTION',
    `KanthorQModule.forFeature gives the store ${quote(store)} two ${PLURALS[option]}. Give it one in one place, and list only its name elsewhere.`,
  );
}
