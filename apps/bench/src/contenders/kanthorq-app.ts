// A Nest application, as a user would write it.
import 'reflect-metadata';
import { type INestApplicationContext, Module, type Provider } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { KanthorQModule } from 'nestjs-kanthorq';

export const SCHEMA: string = 'kanthorq';

export function startApp(connection: string, providers: Provider[]): Promise<INestApplicationContext> {
  @Module({
    imports: [KanthorQModule.forRoot({ connection, schema: SCHEMA, subscribe: providers.length > 0 })],
    providers,
  })
  class AppModule {}

  return NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'], abortOnError: false });
}

/**
 * Connects the application, then holds it just before the bootstrap hooks, where subscribers start.
 * As with the peers, a drain's clock thus leaves out loading and connecting. `start` lets it go on.
 */
export async function prepareApp(
  connection: string,
  providers: Provider[],
): Promise<{ start(): Promise<INestApplicationContext> }> {
  let app!: Promise<INestApplicationContext>;
  const release = await new Promise<() => void>((held, failed) => {
    const gate = { onModuleInit: (): Promise<void> => new Promise((resolve) => held(resolve)) };
    app = startApp(connection, [...providers, { provide: 'gate', useValue: gate }]);
    app.catch(failed);
  });
  return {
    start(): Promise<INestApplicationContext> {
      release();
      return app;
    },
  };
}
