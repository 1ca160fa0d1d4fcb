import type { InjectionToken } from '@nestjs/common';
import { KanthorQ } from '../../core/src/kanthorq.js';
import { Publisher } from '../../core/src/publishing/publisher.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';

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
