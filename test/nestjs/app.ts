import 'reflect-metadata';
import type { ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { KanthorQ, KanthorQModule, type KanthorQModuleOptions, Publisher } from 'nestjs-kanthorq';
import { onTestFinished } from 'vitest';
import { databaseUrl, sandbox } from '../support/harness.js';

export type Box = ReturnType<typeof sandbox>;

/** Compiles an app, which is closed when the test ends. */
export async function compile(
  metadata: ModuleMetadata,
  override = (builder: TestingModuleBuilder) => builder,
) {
  const app = await override(Test.createTestingModule(metadata)).compile();
  app.useLogger(false);
  // Nest 11 repeats the error of a failed boot.
  onTestFinished(() => app.close().catch(() => {}));
  return app;
}

/** Boots an app that has one KanthorQModule, in a sandbox. */
export async function boot(metadata: ModuleMetadata, options: KanthorQModuleOptions = {}, box = sandbox()) {
  const root = KanthorQModule.forRoot({ ...box.options, ...options });
  const app = await compile({ ...metadata, imports: [root, ...(metadata.imports ?? [])] });
  await app.init();
  const q = app.get(KanthorQ);
  const publisher = app.get(Publisher);
  return {
    app,
    box,
    q,
    publisher,
    /** Sends one event, waits for all that follows from it, and returns its id. */
    async deliver(body: unknown = {}, subject = 'order.created') {
      const [id] = await publisher.send({ subject, body });
      await q.drain();
      return id!;
    },
  };
}

export function typeOrm(options: object = {}) {
  return TypeOrmModule.forRoot({ type: 'postgres', url: databaseUrl, retryAttempts: 0, ...options });
}

/** The sandbox's URL, with a name by which its connections can be counted. */
export function countedConnection(box: Box) {
  return {
    connection: { connectionString: databaseUrl, application_name: box.schema },
    open: async () =>
      (await box.query('SELECT FROM pg_stat_activity WHERE application_name = $1', [box.schema])).length,
  };
}
