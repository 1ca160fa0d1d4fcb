// A Nest application, as a user would write it.
import 'reflect-metadata';
import { type INestApplicationContext, Module, type Provider } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { KanthorQModule } from 'nestjs-kanthorq';

export const SCHEMA: string = 'kanthorq';

/** With `transactions`, the app has a TypeORM DataSource with room for so many of them. */
export async function startApp(
  connection: string,
  providers: Provider[],
  transactions?: number,
): Promise<INestApplicationContext> {
  const imports = [KanthorQModule.forRoot({ connection, schema: SCHEMA, subscribe: providers.length > 0 })];
  if (transactions) {
    const { TypeOrmModule } = await import('@nestjs/typeorm');
    imports.push(TypeOrmModule.forRoot({ type: 'postgres', url: connection, poolSize: transactions + 2 }));
  }
  @Module({ imports, providers })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: ['error', 'warn'],
    abortOnError: false,
  });
  return app.enableShutdownHooks();
}

/**
 * Connects the application, then holds it just before the bootstrap hooks, where subscribers start.
 * As with the peers, a drain's clock thus leaves out loading and connecting. `start` lets it go on.
 */
export async function prepareApp(
  connection: string,
  providers: Provider[],
  transactions?: number,
): Promise<{ start(): Promise<INestApplicationContext> }> {
  let app!: Promise<INestApplicationContext>;
  const release = await new Promise<() => void>((held, failed) => {
    const gate = { onModuleInit: (): Promise<void> => new Promise((resolve) => held(resolve)) };
    app = startApp(connection, [...providers, { provide: 'gate', useValue: gate }], transactions);
    app.catch(failed);
  });
  return {
    start(): Promise<INestApplicationContext> {
      release();
      return app;
    },
  };
}
