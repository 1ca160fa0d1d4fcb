import { Inject } from '@nestjs/common';
import { aName, checkOptions } from '../../core/src/internal.js';
import type { InstanceOption } from './module-options.js';
import { getKanthorQToken, getMessageStoreToken, getPublisherToken } from './tokens.js';

type InjectDecorator = PropertyDecorator & ParameterDecorator;

export function InjectKanthorQ(options?: InstanceOption): InjectDecorator {
  return Inject(getKanthorQToken(instanceIn('@InjectKanthorQ', options)));
}

/** A stream other than the default one must be listed in `KanthorQModule.forFeature`. */
export function InjectPublisher(stream?: string, options?: InstanceOption): InjectDecorator;
export function InjectPublisher(options: InstanceOption): InjectDecorator;
export function InjectPublisher(stream?: string | InstanceOption, options?: InstanceOption): InjectDecorator {
  if (typeof stream === 'object') return InjectPublisher(undefined, stream);
  return Inject(getPublisherToken(stream, instanceIn('@InjectPublisher', options)));
}

/** The store must be listed in `KanthorQModule.forFeature`. */
export function InjectMessageStore(name: string, options?: InstanceOption): InjectDecorator {
  return Inject(getMessageStoreToken(name, instanceIn('@InjectMessageStore', options)));
}

function instanceIn(owner: string, options: InstanceOption = {}): string | undefined {
  checkOptions(owner, options, { instance: aName });
  return options.instance;
}
