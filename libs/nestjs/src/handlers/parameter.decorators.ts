import { Body, createParamDecorator, type PipeTransform, type Type } from '@nestjs/common';

type Pipe = PipeTransform | Type<PipeTransform>;

/** The body of the event, or one property of it. To pipes it is a request's body, so ValidationPipe checks it. */
export function EventBody(...pipes: Pipe[]): ParameterDecorator;
export function EventBody(property: string, ...pipes: Pipe[]): ParameterDecorator;
export function EventBody(...args: (string | Pipe)[]): ParameterDecorator {
  return Body(...(args as Pipe[]));
}

const wholeMessage = createParamDecorator((_data, context) => context.getArgByIndex<unknown>(0));

/** The whole message. */
export function EventMessage(...pipes: Pipe[]): ParameterDecorator {
  return wholeMessage(undefined, ...pipes);
}
