import type { Type } from '@nestjs/common';
import { type ContextId, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { Module } from '@nestjs/core/injector/module.js';
import { KanthorQError } from '../../../core/src/index.js';

/** A provider or controller, which may have handlers. */
export interface Host {
  type: Type;
  module: Module;
  wrapper: InstanceWrapper;
}

export type Callback = (...args: unknown[]) => unknown;

export interface HostMethod {
  host: Host;
  method: string | symbol;
  /** The function that enhancers are told of, with the metadata of its decorators. */
  callback: Callback;
  /** Class and method, for errors. */
  label: string;
}

export function moduleRefOf(module: Module): ModuleRef {
  return module.getProviderByKey<ModuleRef>(ModuleRef).instance;
}

/** Whether each message needs an instance of its own. */
export function isScoped(wrapper: InstanceWrapper): boolean {
  return wrapper.isTransient || !wrapper.isDependencyTreeStatic();
}

export function resolveScoped<Value>(wrapper: InstanceWrapper, contextId: ContextId): Promise<Value> {
  return moduleRefOf(wrapper.host as Module).resolve(wrapper.token as Type, contextId, { strict: true });
}

/** Each object once, however many tokens it goes by. */
export function findHosts(modules: ModulesContainer): Host[] {
  const hosts = new Map<unknown, Host>();
  for (const module of modules.values()) {
    for (const wrapper of [...module.providers.values(), ...module.controllers.values()]) {
      const type = wrapper.isAlias ? undefined : classOf(wrapper);
      const identity: unknown = isScoped(wrapper) ? wrapper : wrapper.instance;
      // The module that built it from its class is the one that has its enhancers.
      if (type && (!hosts.has(identity) || wrapper.metatype === type))
        hosts.set(identity, { type, module, wrapper });
    }
  }
  return [...hosts.values()];
}

function classOf(wrapper: InstanceWrapper): Type | undefined {
  let type: unknown;
  // What a scoped factory makes is not known before a message, except by its token.
  if (isScoped(wrapper)) type = wrapper.inject ? wrapper.token : wrapper.metatype;
  else {
    try {
      type = (Object.getPrototypeOf(wrapper.instance) as object | null)?.constructor;
    } catch {
      // It is null or undefined, or a proxy that works only inside a request.
    }
  }
  return typeof type === 'function' && type.prototype ? (type as Type) : undefined;
}

/**
 * A method decorator that notes `value` under `key`. The note is kept by the class and not by the function,
 * so it survives other decorators that wrap the method.
 */
export function markMethod(decorator: string, key: string, value: unknown): MethodDecorator {
  return (target, method, descriptor) => {
    if (typeof target === 'function' || typeof descriptor?.value !== 'function') {
      const { name } = typeof target === 'function' ? target : target.constructor;
      throw new KanthorQError(
        'INVALID_HANDLER',
        `${decorator} is on ${name}.${String(method)}, which is not an instance method. Make it one.`,
      );
    }
    const marks = ownMarks(key, target);
    marks.set(method, [value, ...(marks.get(method) ?? [])]);
    Reflect.defineMetadata(key, marks, target);
  };
}

/** Inherited methods count. An override keeps its parent's marks, unless it has its own. */
export function markedMethods<Value>(host: Host, key: string): (HostMethod & { value: Value })[] {
  const found = new Map<string | symbol, (HostMethod & { value: Value })[]>();
  const owners: object[] = [];
  for (let owner = host.type.prototype as object | null; owner; owner = Reflect.getPrototypeOf(owner)) {
    owners.push(owner);
    for (const [method, values] of ownMarks(key, owner)) {
      if (found.has(method)) continue;
      const callback = withInheritedMetadata(owners.map((each) => Reflect.get(each, method) as Callback));
      const label = `${host.type.name}.${String(method)}`;
      found.set(
        method,
        values.map((value) => ({ host, method, callback, label, value: value as Value })),
      );
    }
  }
  return [...found.values()].flat();
}

/** An override that keeps its parent's subscription must keep its guards too. The nearest version comes first. */
function withInheritedMetadata(versions: Callback[]): Callback {
  const [nearest] = versions as [Callback];
  if (versions.every((version) => version === nearest)) return nearest;
  const merged = Object.defineProperty(nearest.bind(undefined), 'name', { value: nearest.name });
  for (const version of versions.toReversed()) {
    for (const key of Reflect.getOwnMetadataKeys(version))
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, version), merged);
  }
  return merged;
}

function ownMarks(key: string, owner: object): Map<string | symbol, unknown[]> {
  return (Reflect.getOwnMetadata(key, owner) ?? new Map()) as Map<string | symbol, unknown[]>;
}
