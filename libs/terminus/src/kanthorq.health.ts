import { Inject, Injectable } from '@nestjs/common';
import type { HealthIndicatorResult } from '@nestjs/terminus';
import { ModuleRef } from '@nestjs/core';
import { type KanthorQ, KanthorQError, type Status } from '../../core/src/index.js';
import {
  aName,
  check,
  checkOptions,
  listOf,
  milliseconds,
  quote,
  settlesWithin,
  wholeNumber,
  withMethods,
} from '../../core/src/internal.js';
import { instanceNotFound } from '../../nestjs/src/instances.js';
import { DEFAULT_INSTANCE, getKanthorQToken } from '../../nestjs/src/tokens.js';

export interface HealthCheckOptions {
  /** The `instance` given to `KanthorQModule.forRoot`. */
  instance?: string;
  /** In place of the module's, such as a KanthorQServer's `unwrap()`. */
  kanthorq?: KanthorQ;
  /** How long the database has to answer. Default 2,000. */
  timeout?: number;
  /** Down when a subscriber of this process that is not paused is more events behind. Default: no limit. */
  maxLag?: number;
  /** Consumers and subscriptions that this process must be running. */
  required?: readonly string[];
}

type Subscriber = Status['subscribers'][number];

interface Progress extends Pick<Subscriber, 'kind' | 'name'> {
  lag: number;
  paused: boolean;
}

type SubscriberHealth = Subscriber & Partial<Progress>;

const OWNER = 'KanthorQHealthIndicator';

/** For `HealthCheckService.check`: the connection, this process's subscribers, and their lag. */
@Injectable()
export class KanthorQHealthIndicator {
  readonly #reading = new WeakMap<KanthorQ, Promise<Progress[]>>();

  constructor(@Inject(ModuleRef) private readonly moduleRef: ModuleRef) {}

  async check<const Key extends string = 'kanthorq'>(
    key: Key = 'kanthorq' as Key,
    options: HealthCheckOptions = {},
  ): Promise<HealthIndicatorResult<Key>> {
    check(`The key of ${OWNER}.check`, key, aName);
    checkOptions(`${OWNER}.check`, options, {
      instance: aName,
      kanthorq: { ...withMethods('status', 'consumers'), expected: 'a KanthorQ', secret: true },
      timeout: milliseconds(1),
      maxLag: wholeNumber(0, Number.MAX_SAFE_INTEGER),
      required: listOf(aName),
    });
    const q = options.kanthorq ?? this.#find(options.instance);
    const progress = await this.#read(q, options.timeout ?? 2000);
    const connected = typeof progress !== 'string';
    const { listening, subscribers: own } = q.status();
    const subscribers = own.map((subscriber) =>
      connected ? withProgress(subscriber, progress) : subscriber,
    );

    const problems = [...(connected ? [] : [progress]), ...problemsOf(subscribers, options)];
    const verdict = problems.length > 0 ? { status: 'down', message: problems.join(' ') } : { status: 'up' };
    return { [key]: { ...verdict, connected, listening, subscribers } } as HealthIndicatorResult<string>;
  }

  #find(instance: string = DEFAULT_INSTANCE): KanthorQ {
    try {
      return this.moduleRef.get<unknown, KanthorQ>(getKanthorQToken(instance), { strict: false });
    } catch {
      throw instanceNotFound(OWNER, instance);
    }
  }

  /** Or why it cannot be read. Checks share a read, so that they do not pile up behind a silent database. */
  async #read(q: KanthorQ, timeout: number): Promise<Progress[] | string> {
    const reading = this.#reading.get(q) ?? readProgress(q).finally(() => this.#reading.delete(q));
    this.#reading.set(q, reading);
    if (!(await settlesWithin(reading, timeout))) return `PostgreSQL did not answer within ${timeout} ms.`;
    // Only the code, because the message names the server and a health endpoint is often public.
    return reading.catch(
      (error: unknown) =>
        `PostgreSQL could not be read${error instanceof KanthorQError ? ` (${error.code})` : ''}.`,
    );
  }
}

async function readProgress(q: KanthorQ): Promise<Progress[]> {
  const progress: Progress[] = [];
  for (const { name, lag, paused } of await q.consumers())
    progress.push({ kind: 'consumer', name, lag, paused });
  if (!q.status().subscribers.some(({ kind }) => kind === 'subscription')) return progress;
  for (const { name, lag } of await q.subscriptions())
    progress.push({ kind: 'subscription', name, lag, paused: false });
  return progress;
}

/** Subscriptions of different aggregated streams may share a name, and then the furthest behind counts. */
function withProgress(subscriber: Subscriber, all: Progress[]): SubscriberHealth {
  const same = all.filter(({ kind, name }) => kind === subscriber.kind && name === subscriber.name);
  return { ...subscriber, ...same.toSorted((a, b) => b.lag - a.lag)[0] };
}

function problemsOf(
  subscribers: SubscriberHealth[],
  { maxLag = Infinity, required = [] }: HealthCheckOptions,
): string[] {
  const problems = required
    .filter((name) => !subscribers.some((subscriber) => subscriber.name === name))
    .map((name) => `${quote(name)} has no subscriber in this process.`);
  for (const { kind, name, running, paused, lag = 0 } of subscribers) {
    if (!running) problems.push(`The ${kind} ${quote(name)} is not running.`);
    else if (!paused && lag > maxLag)
      problems.push(`The ${kind} ${quote(name)} has a lag of ${lag}, and maxLag is ${maxLag}.`);
  }
  return [...new Set(problems)];
}
