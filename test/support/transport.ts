import 'reflect-metadata';
import { Controller, Module, type ModuleMetadata, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  KanthorQClient,
  type KanthorQClientOptions,
  type KanthorQContext,
  KanthorQServer,
  type KanthorQServerOptions,
} from 'nestjs-kanthorq/microservices';
import { lastValueFrom, type Observable, toArray } from 'rxjs';
import { onTestFinished } from 'vitest';
import { sandbox } from './harness.js';

type Handle = (data: any, context: KanthorQContext) => unknown;

function controller(decorator: MethodDecorator, handle: Handle): Type {
  @Controller()
  class Handler {
    @decorator
    handle(@Payload() data: unknown, @Ctx() context: KanthorQContext) {
      return handle(data, context);
    }
  }
  return Handler;
}

/** A controller with one `@EventPattern` handler. */
export const onEvent = (pattern: unknown, handle: Handle, extras = {}) =>
  controller(EventPattern(pattern as string, extras) as MethodDecorator, handle);

/** A controller with one `@MessagePattern` handler. */
export const onRequest = (pattern: unknown, handle: Handle) =>
  controller(MessagePattern(pattern as string) as MethodDecorator, handle);

export function moduleOf(metadata: ModuleMetadata): Type {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

export const valuesOf = <Value>(source: Observable<Value>) => lastValueFrom(source.pipe(toArray()));

/** A sandbox that starts servers and clients, each with connections of its own. */
export function transport(url?: string) {
  const box = sandbox(url);
  return {
    box,
    async serve(controllers: Type[], options: KanthorQServerOptions = {}, metadata: ModuleMetadata = {}) {
      const server = new KanthorQServer({
        ...(!options.kanthorq && box.options),
        consumer: 'billing',
        ...options,
      });
      const app = await NestFactory.createMicroservice(moduleOf({ controllers, ...metadata }), {
        strategy: server,
        logger: false,
        abortOnError: false,
      });
      onTestFinished(() => app.close());
      await app.listen();
      return { app, server, q: server.unwrap() };
    },
    client(options: KanthorQClientOptions = {}) {
      const client = new KanthorQClient({ ...(!options.kanthorq && box.options), ...options });
      onTestFinished(() => client.close());
      return client;
    },
  };
}
