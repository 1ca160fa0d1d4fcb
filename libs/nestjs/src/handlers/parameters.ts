import type { ArgumentMetadata, ExecutionContext, Type } from '@nestjs/common';
import { PARAMTYPES_METADATA, ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { KanthorQError } from '../../../core/src/index.js';
import type { HostMethod } from './host.js';

/** A decorated parameter of a handler. */
export interface Parameter {
  index: number;
  metadata: ArgumentMetadata;
  /** Instances or classes. */
  pipes: object[];
  extract(context: ExecutionContext, body: unknown): unknown;
}

/** What Nest's parameter decorators record. */
interface Recorded {
  index: number;
  data?: string;
  pipes?: object[];
  schema?: unknown;
  factory?: (data: unknown, context: ExecutionContext) => unknown;
}

export function findParameters({ host, method, label }: HostMethod): Parameter[] {
  const recorded = (Reflect.getMetadata(ROUTE_ARGS_METADATA, host.type, method) ?? {}) as object;
  const types = (Reflect.getMetadata(PARAMTYPES_METADATA, host.type.prototype as object, method) ??
    []) as Type[];
  return Object.entries(recorded).map(([key, value]): Parameter => {
    const { index, data, pipes = [], schema, factory } = value as Recorded;
    if (!factory && key !== `${RouteParamtypes.BODY}:${index}`) {
      throw new KanthorQError(
        'INVALID_HANDLER',
        `Parameter ${index + 1} of ${label} has a decorator for requests, which a message cannot fill. ` +
          'Use @EventBody(), @EventMessage() or one made with createParamDecorator.',
      );
    }
    return {
      index,
      pipes,
      metadata: {
        type: factory ? 'custom' : 'body',
        metatype: types[index],
        data,
        schema,
      } as ArgumentMetadata,
      extract: (context, body) => {
        if (factory) return factory(data, context);
        return data ? (body as Record<string, unknown> | null | undefined)?.[data] : body;
      },
    };
  });
}
