import type { Deserializer, Serializer, Transport } from '@nestjs/microservices';
import {
  type ConnectOptions,
  type KanthorQ,
  KanthorQError,
  type SubscribeOptions,
} from '../../core/src/index.js';
import {
  aBoolean,
  aName,
  checkOptions,
  CONNECT_RULES,
  milliseconds,
  type Rule,
  SUBSCRIBE_RULES,
  wholeNumber,
  withMethods,
} from '../../core/src/internal.js';

/** Either the options of `KanthorQ.connect`, or `kanthorq`. */
export interface LinkOptions extends Partial<ConnectOptions> {
  /** An open KanthorQ to share, with its pool and its ambient transactions. Its owner closes it. */
  kanthorq?: KanthorQ;
  /** Default `default`. */
  stream?: string;
  serializer?: Serializer;
  deserializer?: Deserializer;
}

export interface KanthorQClientOptions extends LinkOptions {
  /** The time that a request has, from `send` to its last reply. Default 30,000. */
  requestTimeout?: number;
}

const NOT_FOR_PATTERNS = ['consumer', 'subjects', 'stream', 'batch', 'autoStart', 'origin'] as const;

/** The settings of one event pattern's consumer: `@EventPattern('a.b', { kanthorq: { attemptMax: 3 } })`. */
export type PatternOptions = Omit<SubscribeOptions, (typeof NOT_FOR_PATTERNS)[number]>;

export interface KanthorQServerOptions extends LinkOptions, PatternOptions {
  /** The service's name, needed for `@EventPattern`. Instances that share it share the events. */
  consumer?: string;
  /** How many requests this server handles at once. Default 1,000. */
  requestConcurrency?: number;
  /** `false` makes `listen` register the consumers, but handle nothing until `server.start()`. Default true. */
  autoStart?: boolean;
  /** Handlers that name a transport are served only if it is this one. Default `KANTHORQ_TRANSPORT`. */
  transportId?: Transport | symbol;
}

export const aTimeout: Rule = milliseconds(1);

const LINK_RULES: Record<keyof LinkOptions, Rule> = {
  ...CONNECT_RULES,
  kanthorq: { ...withMethods('publisher', 'subscribe'), expected: 'a connected KanthorQ', secret: true },
  stream: aName,
  serializer: withMethods('serialize'),
  deserializer: withMethods('deserialize'),
};

export const PATTERN_RULES = Object.fromEntries(
  Object.entries(SUBSCRIBE_RULES).filter(([name]) => !(NOT_FOR_PATTERNS as readonly string[]).includes(name)),
) as Record<keyof PatternOptions, Rule>;

export function checkClientOptions(options: KanthorQClientOptions): void {
  checkOptions('KanthorQClient', options, { ...LINK_RULES, requestTimeout: aTimeout });
  checkLink('KanthorQClient', options);
}

export function checkServerOptions(options: KanthorQServerOptions): void {
  checkOptions('KanthorQServer', options, {
    ...LINK_RULES,
    ...PATTERN_RULES,
    consumer: aName,
    requestConcurrency: wholeNumber(1),
    autoStart: aBoolean,
    transportId: {
      expected: 'a Transport or a symbol',
      test: (value) => typeof value === 'symbol' || typeof value === 'number',
    },
  });
  checkLink('KanthorQServer', options);
}

function checkLink(owner: string, options: LinkOptions): void {
  const [own] = Object.keys(pick(options, CONNECT_RULES));
  if (options.kanthorq && own) {
    throw new KanthorQError(
      'INVALID_OPTION',
      `${owner} shares the settings of "kanthorq", so "${own}" would have no effect. Leave one of them out.`,
    );
  }
  if (!options.kanthorq && options.connection === undefined) {
    throw new KanthorQError(
      'INVALID_OPTION',
      `${owner} needs "connection" (a postgres:// URL or the settings of a pg.Pool), or "kanthorq" to share.`,
    );
  }
}

/** The options that are set, among those that `rules` names. */
export function pick<Options extends object, Name extends keyof Options>(
  options: Options,
  rules: Record<Name, Rule>,
): Pick<Options, Name> {
  const entries = Object.entries(options).filter(([name, value]) => name in rules && value !== undefined);
  return Object.fromEntries(entries) as Pick<Options, Name>;
}
