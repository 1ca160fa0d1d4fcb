import { createHash, randomBytes } from 'node:crypto';
import type { TestingModule, TestingModuleBuilder } from '@nestjs/testing';
import { type ConnectOptions, KanthorQ } from '../../core/src/index.js';
import {
  DEFAULT_SCHEMA,
  Engine,
  engineOf,
  quoteIdentifier,
  raw,
  type Settings,
} from '../../core/src/internal.js';
import type { KanthorQModuleOptions } from '../../nestjs/src/module-options.js';

/** A schema of one test's own, so that tests can share a database and run side by side. */
export class IsolatedSchema {
  /** It exists from the first `compile` or `connect` until `drop`. */
  readonly name: string = `kanthorq_test_${randomBytes(10).toString('hex')}`;
  #users: (() => KanthorQ[])[] = [];

  /** Compiles the testing module with every instance of KanthorQModule moved here. `options` beat the app's. */
  async compile(
    builder: TestingModuleBuilder,
    options: Omit<KanthorQModuleOptions, 'instance' | 'schema' | 'migrate'> = {},
  ): Promise<TestingModule> {
    const { override } = await import('./nest.js');
    this.#users.push(override(builder, { options: (own) => this.#isolate({ ...own, ...options }) }));
    return builder.compile();
  }

  /** `KanthorQ.connect`, to this schema. */
  async connect(options: ConnectOptions): Promise<KanthorQ> {
    const q = await KanthorQ.connect(this.#isolate(options));
    this.#users.push(() => [q]);
    return q;
  }

  /** Closes the connections that are still open, and drops the schema. It can then be used again, empty. */
  async drop(): Promise<void> {
    const users = this.#users.splice(0).flatMap((list) => list());
    await Promise.all(users.map((q) => q.close()));
    for (const q of users) await dropSchema(engineOf(q).settings);
  }

  /** Schemas that differ in the app differ here too. */
  #isolate<Options extends Pick<ConnectOptions, 'schema' | 'migrate'>>(options: Options): Options {
    const own = options?.schema ?? DEFAULT_SCHEMA;
    const suffix = createHash('sha256').update(own).digest('hex').slice(0, 8);
    const plain = own === DEFAULT_SCHEMA || own === this.name;
    return { ...options, schema: plain ? this.name : `${this.name}_${suffix}`, migrate: true };
  }
}

async function dropSchema(settings: Settings): Promise<void> {
  const engine = new Engine(settings);
  try {
    await engine.db.query(raw(`DROP SCHEMA IF EXISTS ${quoteIdentifier(settings.schema)} CASCADE`));
  } finally {
    await engine.close();
  }
}
