import * as constants from '@nestjs/common/constants.js';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import * as contexts from '@nestjs/core/helpers/execution-context-host.js';
import * as interceptors from '@nestjs/core/interceptors/interceptors-consumer.js';
import * as requests from '@nestjs/core/router/request/request-constants.js';
import { KanthorQError } from '../../../core/src/index.js';

const METADATA_KEYS = `
  EXCEPTION_FILTERS_METADATA FILTER_CATCH_EXCEPTIONS GUARDS_METADATA INTERCEPTORS_METADATA PARAMTYPES_METADATA
  PIPES_METADATA PROPERTY_DEPS_METADATA ROUTE_ARGS_METADATA SCOPE_OPTIONS_METADATA SELF_DECLARED_DEPS_METADATA`;
const GLOBAL_ENHANCERS = ['Guards', 'Interceptors', 'Pipes', 'Filters']
  .map((kind) => `getGlobal${kind} getGlobalRequest${kind}`)
  .join(' ');

/** Looks for all that this module uses of Nest beyond its public API. Without some of it, a guard would just not run. */
export function checkNestInternals(modules: ModulesContainer, config: ApplicationConfig): void {
  const all = [...modules.values()];
  const wrappers = all.flatMap((module) => [...(module.providers?.values() ?? [])]);
  const missing = [
    lacking('Module', all, 'distance providers controllers injectables getProviderByKey'),
    lacking(
      'InstanceWrapper',
      wrappers.slice(0, 1),
      'isTransient isDependencyTreeStatic isDependencyTreeDurable',
    ),
    lacking('ApplicationConfig', [config], GLOBAL_ENHANCERS),
    lacking('InterceptorsConsumer', [interceptors.InterceptorsConsumer?.prototype], 'intercept'),
    lacking('ExecutionContextHost', [contexts.ExecutionContextHost?.prototype], 'setType'),
    lacking('constants', [constants], METADATA_KEYS),
    lacking('request-constants', [requests], 'REQUEST_CONTEXT_ID'),
  ].flat();
  if (missing.length > 0) throw unsupportedNest(`has no ${missing.join(', ')}`);
}

function lacking(owner: string, objects: unknown[], members: string): string[] {
  return members
    .trim()
    .split(/\s+/)
    .filter((member) => objects.some((object) => Reflect.get(Object(object), member) === undefined))
    .map((member) => `${owner}.${member}`);
}

export function unsupportedNest(problem: string): KanthorQError {
  return new KanthorQError(
    'NEST_UNSUPPORTED',
    `This version of Nest ${problem}, which KanthorQModule depends on. Upgrade nestjs-kanthorq, or go back to the Nest that it worked with.`,
  );
}
