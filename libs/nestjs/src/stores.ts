import type { Provider } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { KanthorQError } from '../../core/src/errors.js';
import type { MessageSerializer } from '../../core/src/store/serializer.js';
import { quote } from '../../core/src/support/text.js';
import { tokenFor } from './tokens.js';

function serializerToken(store: string, instance: string): string {
  return tokenFor('KanthorQSerializer', store, instance);
}

/** A value provider, because those can be read in any module before Nest has made anything. */
export function serializerProvider(store: string, instance: string, serializer: object): Provider {
  return { provide: serializerToken(store, instance), useValue: serializer };
}

/** A store has one serializer in the whole app, whichever `forFeature` gives it. */
export function findSerializer(
  modules: ModulesContainer,
  store: string,
  instance: string,
): MessageSerializer<unknown> | undefined {
  const token = serializerToken(store, instance);
  const given = [...modules.values()].map((module): unknown => module.providers.get(token)?.instance);
  const [serializer, other] = new Set(given.filter(Boolean));
  if (!other) return serializer as MessageSerializer<unknown> | undefined;
  throw new KanthorQError(
    'INVALID_OPTION',
    `KanthorQModule.forFeature gives the store ${quote(store)} two serializers. Give it one in one place, and list only its name elsewhere.`,
  );
}
