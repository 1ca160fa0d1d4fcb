import type { CustomClientOptions } from '@nestjs/microservices';

declare module '@nestjs/microservices' {
  /** Nest's `@Client` makes a `customClass` like any other client, but its typings leave that out. */
  function Client(metadata: CustomClientOptions): PropertyDecorator;
}
