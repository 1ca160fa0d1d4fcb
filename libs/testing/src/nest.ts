// The only file here that loads Nest. It is imported on demand, so that the rest works without it.
import type { INestApplicationContext, INestMicroservice } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { TestingModuleBuilder } from '@nestjs/testing';
import type { KanthorQ } from '../../core/src/index.js';
import { engineOf } from '../../core/src/internal.js';
import { Instances } from '../../nestjs/src/instances.js';
import { KANTHORQ_OVERRIDES, type KanthorQOverrides } from '../../nestjs/src/overrides.js';

function connected(instances: Instances | undefined): KanthorQ[] {
  return instances?.all.flatMap(({ q }) => q ?? []) ?? [];
}

function instancesIn(modules: ModulesContainer): KanthorQ[] {
  return [...modules.values()].flatMap((module) =>
    connected(module.providers.get(Instances)?.instance as Instances | undefined),
  );
}

/** Every KanthorQ that may run the app's handlers: its module's, and those of its KanthorQServers. */
export function connectionsOf(app: INestApplicationContext): KanthorQ[] {
  const hybrid = app as { getMicroservices?(): INestMicroservice[] };
  const servers = hybrid.getMicroservices?.() ?? [app as INestMicroservice];
  return [...instancesIn(app.get(ModulesContainer)), ...servers.flatMap(connectionOf)];
}

function connectionOf(server: INestMicroservice): KanthorQ[] {
  try {
    const q = server.unwrap<KanthorQ>();
    return engineOf(q) ? [q] : [];
  } catch {
    // It is no microservice, or is not listening.
    return [];
  }
}

/** Returns a function that lists the instances that have connected, even in an app that failed to boot. */
export function override(builder: TestingModuleBuilder, overrides: KanthorQOverrides): () => KanthorQ[] {
  let instances: Instances | undefined;
  builder.overrideProvider(KANTHORQ_OVERRIDES).useValue(overrides);
  // The factory goes on a class provider, because Nest 11 never calls one that overrides a value.
  builder.overrideProvider(Instances).useFactory({
    inject: [ModulesContainer],
    factory: (modules: ModulesContainer) => (instances = new Instances(modules, overrides)),
  });
  return () => connected(instances);
}
