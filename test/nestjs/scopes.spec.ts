import 'reflect-metadata';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, type ContextIdStrategy, REQUEST } from '@nestjs/core';
import { type Message, Subscribe, TaskState } from 'nestjs-kanthorq';
import { expect, it, onTestFinished } from 'vitest';
import { boot } from './app.js';

/** Nest's recipe for tenants. */
function applyStrategy(tenantOf: (request: any) => string) {
  const trees = new Map<string, { id: number }>();
  ContextIdFactory.apply({
    attach(contextId, request) {
      const tenant = tenantOf(request);
      if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
      return {
        resolve: (info) => (info.isTreeDurable ? trees.get(tenant)! : contextId),
        payload: { tenant },
      };
    },
  });
  onTestFinished(() => ContextIdFactory.apply(undefined as unknown as ContextIdStrategy));
}

function tenantPools() {
  const made: unknown[] = [];
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class TenantPool {
    constructor(@Inject(REQUEST) readonly request: { tenant?: string }) {
      made.push(request.tenant);
    }
  }
  return { made, TenantPool };
}

const events = (...tenants: string[]) =>
  tenants.map((tenant) => ({ subject: 'order.created', body: tenant, metadata: { tenant } }));

it('makes a durable provider once for each tenant, and the rest of the scope for each message', async () => {
  applyStrategy(({ event }) => event.metadata.tenant);
  const { made, TenantPool } = tenantPools();
  const seen: string[] = [];
  @Injectable()
  class Durable {
    constructor(@Inject(TenantPool) readonly pool: any) {}
    @Subscribe('>') on({ event }: Message<string>) {
      seen.push(`durable ${event.body} ${this.pool.request.tenant}`);
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class Fresh {
    constructor(
      @Inject(TenantPool) readonly pool: any,
      @Inject(REQUEST) readonly request: Message,
    ) {}
    @Subscribe('>') on(message: Message<string>) {
      seen.push(`${this.request === message} ${message.event.body} ${this.pool.request.tenant}`);
    }
  }
  const { q, publisher } = await boot({ providers: [TenantPool, Durable, Fresh] });
  await publisher.send(events('a', 'b', 'a', 'b'));
  await q.drain();

  expect(made.toSorted()).toEqual(['a', 'b']);
  expect(seen).toHaveLength(8);
  expect(new Set(seen)).toEqual(new Set(['durable a a', 'durable b b', 'true a a', 'true b b']));
});

it("divides a batch by tenant, and fails one tenant's part alone", async () => {
  applyStrategy(({ event }) => event.metadata.tenant);
  const { TenantPool } = tenantPools();
  const batches: unknown[] = [];
  @Injectable()
  class Importer {
    constructor(@Inject(TenantPool) readonly pool: any) {}
    @Subscribe('>', { consumer: 'importer', batch: true, attemptMax: 0 }) on(messages: Message[]) {
      batches.push([this.pool.request.tenant, ...messages.map(({ event }) => event.body)]);
      if (this.pool.request.tenant === 'a') throw new Error('down');
    }
  }
  const { q, publisher } = await boot({ providers: [TenantPool, Importer] });
  const ids = await publisher.send(events('a', 'b', 'a'));
  await q.drain();

  expect(batches).toEqual([
    ['a', 'a', 'a'],
    ['b', 'b'],
  ]);
  const states = await Promise.all(ids.map(async (id) => (await q.tasks('importer').get(id))?.state));
  expect(states).toEqual([TaskState.Discarded, TaskState.Completed, TaskState.Discarded]);
});

it('gives each message its own providers when the strategy knows only HTTP', async () => {
  applyStrategy(({ headers }) => headers['x-tenant']);
  const { made, TenantPool } = tenantPools();
  let handled = 0;
  @Injectable()
  class Orders {
    constructor(@Inject(TenantPool) readonly pool: unknown) {}
    @Subscribe('>') on() {
      handled++;
    }
  }
  const { box, q, publisher } = await boot({ providers: [TenantPool, Orders] });
  await publisher.send(events('a', 'a'));
  await q.drain();
  expect([handled, made.length]).toEqual([2, 2]);
  expect(box.logs.filter((line) => line.includes('ContextIdStrategy failed'))).toHaveLength(1);
});
