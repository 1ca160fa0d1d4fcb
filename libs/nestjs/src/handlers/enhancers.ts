import {
  type CanActivate,
  type ExceptionFilter,
  type NestInterceptor,
  type PipeTransform,
  Scope,
  type ScopeOptions,
  type Type,
} from '@nestjs/common';
import {
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PARAMTYPES_METADATA,
  PIPES_METADATA,
  PROPERTY_DEPS_METADATA,
  SCOPE_OPTIONS_METADATA,
  SELF_DECLARED_DEPS_METADATA,
} from '@nestjs/common/constants.js';
import type { ApplicationConfig, ContextId, ModuleRef } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { KanthorQLogger } from '../../../core/src/index.js';
import { type Host, isScoped, moduleRefOf, resolveScoped } from './host.js';

export const ENHANCER_KINDS = ['guards', 'interceptors', 'pipes', 'filters'] as const;
export type EnhancerKind = (typeof ENHANCER_KINDS)[number];

export interface Enhancers {
  guards: CanActivate[];
  interceptors: NestInterceptor[];
  pipes: PipeTransform[];
  filters: ExceptionFilter[];
}

/** Which of the app's global enhancers a handler has asked for. */
export interface Globals {
  config: ApplicationConfig;
  wanted: boolean | readonly EnhancerKind[] | undefined;
  logger: KanthorQLogger;
}

/** An enhancer, or the way to make it for one message. */
export type Source = { instance: object } | { make: (contextId: ContextId) => Promise<object> };

const KINDS: Record<
  EnhancerKind,
  { key: string; globals: (config: ApplicationConfig) => [object[], InstanceWrapper[]] }
> = {
  guards: { key: GUARDS_METADATA, globals: (app) => [app.getGlobalGuards(), app.getGlobalRequestGuards()] },
  interceptors: {
    key: INTERCEPTORS_METADATA,
    globals: (app) => [app.getGlobalInterceptors(), app.getGlobalRequestInterceptors()],
  },
  pipes: { key: PIPES_METADATA, globals: (app) => [app.getGlobalPipes(), app.getGlobalRequestPipes()] },
  filters: {
    key: EXCEPTION_FILTERS_METADATA,
    globals: (app) => [app.getGlobalFilters(), app.getGlobalRequestFilters()],
  },
};

/**
 * The global enhancers of one kind, then the class's, then the method's. Nest's ExternalContextCreator is no
 * help here: it always applies the global ones, and passes over a guard whose module it cannot find.
 */
export async function findEnhancers(
  kind: EnhancerKind,
  host: Host,
  callback: object,
  { config, wanted = false }: Globals,
): Promise<Source[]> {
  const { key, globals } = KINDS[kind];
  const applies = typeof wanted === 'boolean' ? wanted : wanted.includes(kind);
  const [instances, wrappers] = applies ? globals(config) : [[], []];
  const own = [host.type, callback].flatMap((target) => (Reflect.getMetadata(key, target) ?? []) as object[]);
  return [
    ...instances.map((instance) => ({ instance })),
    ...wrappers.map(fromWrapper),
    ...(await toSources(host, own)),
  ];
}

/** Each enhancer is an instance, or a class to inject. */
export function toSources({ module }: Host, enhancers: object[]): Promise<Source[]> {
  return Promise.all(
    enhancers.map(async (enhancer): Promise<Source> => {
      if (typeof enhancer !== 'function') return { instance: enhancer };
      const type = enhancer as Type<object>;
      const wrapper = module.injectables.get(type) ?? module.providers.get(type);
      if (wrapper) return fromWrapper(wrapper);
      // Nest has not seen the enhancers of what a custom provider makes.
      const moduleRef = moduleRefOf(module);
      if (needsScope(type, moduleRef)) return { make: (contextId) => moduleRef.create(type, contextId) };
      return { instance: await moduleRef.create(type) };
    }),
  );
}

function needsScope(type: Type, moduleRef: ModuleRef): boolean {
  const read = <Item>(key: string): Item[] => (Reflect.getMetadata(key, type) ?? []) as Item[];
  const tokens = [...read<Type>(PARAMTYPES_METADATA)];
  for (const { index, param } of read<{ index: number; param: Type }>(SELF_DECLARED_DEPS_METADATA))
    tokens[index] = param;
  tokens.push(...read<{ type: Type }>(PROPERTY_DEPS_METADATA).map((property) => property.type));
  const scopeOf = (token: Type): Scope | undefined => {
    try {
      return moduleRef.introspect(token).scope;
    } catch {
      // It is optional, or creating the enhancer will report it.
      return undefined;
    }
  };
  const own = (Reflect.getMetadata(SCOPE_OPTIONS_METADATA, type) as ScopeOptions | undefined)?.scope;
  return [own, ...tokens.map(scopeOf)].includes(Scope.REQUEST);
}

function fromWrapper(wrapper: InstanceWrapper): Source {
  if (!isScoped(wrapper)) return { instance: wrapper.instance as object };
  return { make: (contextId) => resolveScoped(wrapper, contextId) };
}

export async function instantiate<Enhancer>(sources: Source[], contextId: ContextId): Promise<Enhancer[]> {
  const enhancers: object[] = [];
  for (const source of sources)
    enhancers.push('make' in source ? await source.make(contextId) : source.instance);
  return enhancers as Enhancer[];
}
