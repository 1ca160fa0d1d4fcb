import type { InjectionToken } from '@nestjs/common';
import { KanthorQ, Publisher } from '../../core/src/index.js';
import { DEFAULT_STREAM } from '../../core/src/internal.js';

export const DEFAULT_INSTANCE = 'default';

/** The names are quoted, so that no two lists of them make one token. */
export function tokenFor(kind: string, ...names: string[]): string {
  return `${kind}(${names.map((name) => JSON.stringify(name)).join(', ')})`;
}

export function getKanthorQToken(instance: string = DEFAULT_INSTANCE): InjectionToken {
  return instance === DEFAULT_INSTANCE ? KanthorQ : tokenFor('KanthorQ', instance);
}

export function getPublisherToken(
  stream: string = DEFAULT_STREAM,
  instance: string = DEFAULT_INSTANCE,
): InjectionToken {
  const plain = stream === DEFAULT_STREAM && instance === DEFAULT_INSTANCE;
  return plain ? Publisher : tokenFor('KanthorQPublisher', stream, instance);
}

export function getMessageStoreToken(name: string, instance: string = DEFAULT_INSTANCE): InjectionToken {
  return tokenFor('KanthorQMessageStore', name, instance);
}

/** Whoever needs an `Instance` injects this. A test may replace its KanthorQ, which is then there before it. */
export function instanceToken(instance: string): InjectionToken {
  return tokenFor('KanthorQInstance', instance);
}
