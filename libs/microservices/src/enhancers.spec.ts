import { Catch, Controller, Inject, Injectable, Scope, UseFilters } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { EventPattern, MessagePattern, type RequestContext } from '@nestjs/microservices';
import { RpcContextCreator } from '@nestjs/microservices/context/rpc-context-creator.js';
import { RpcExceptionsHandler } from '@nestjs/microservices/exceptions/rpc-exceptions-handler.js';
import { type KanthorQContext, KanthorQRecordBuilder, KanthorQServer } from 'nestjs-kanthorq/microservices';
import { lastValueFrom, throwError } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { onEvent, onRequest, transport } from '../../../test/support/transport.js';

const INTERNAL = { status: 'error', message: 'Internal server error' };
const failure = () => Object.assign(new Error('no such table'), { parameters: ['secret'] });

function filtered(handle: (error: unknown) => unknown) {
  @Catch()
  class Filter {
    catch = handle;
  }
  @Controller()
  @UseFilters(new Filter())
  class Users {
    @MessagePattern('save') save() {
      throw failure();
    }
    @MessagePattern('list') list() {
      return throwError(failure);
    }
    @EventPattern('saved') onSaved() {
      throw failure();
    }
  }
  return Users;
}

describe('an exception filter', () => {
  it.each(
    Object.entries({
      rethrows: (error: unknown) => {
        throw error;
      },
      rejects: (error: unknown) => Promise.reject(error),
    }),
  )('that %s tells the caller nothing, and the log why', async (_, handle) => {
    const { box, serve, client } = transport();
    await serve([filtered(handle)]);
    const sender = client();
    await expect(lastValueFrom(sender.send('save', 1))).rejects.toEqual(INTERNAL);
    expect(box.logs).toEqual(['error: An exception filter threw for "save": no such table.']);
    await expect(lastValueFrom(sender.send('list', 1))).rejects.toEqual(INTERNAL);
  });

  it("that breaks is logged with what it was handling, which an event's task keeps", async () => {
    const { box, serve } = transport();
    const broken = () => {
      throw new Error('status is not a function');
    };
    const { q } = await serve([filtered(broken)]);
    const [id] = await q.publisher().send({ subject: 'saved', body: 1 });
    await q.drain();
    expect((await q.tasks('billing:saved').get(id!))?.errors[0]?.message).toBe('no such table');
    expect(box.logs).toContainEqual(
      expect.stringMatching(/status is not a function.*handling: no such table/),
    );
  });

  it('that returns an error sends it to the caller', async () => {
    const { box, serve, client } = transport();
    await serve([filtered(() => throwError(() => ({ code: 'TAKEN' })))]);
    for (const pattern of ['save', 'list'])
      await expect(lastValueFrom(client().send(pattern, 1))).rejects.toEqual({ code: 'TAKEN' });
    expect(box.logs).toEqual([]);
  });
});

it('makes a durable provider once for each tenant, for events and requests alike', async () => {
  const { serve, client } = transport();
  const trees = new Map<unknown, { id: number }>();
  ContextIdFactory.apply({
    attach(contextId, request: RequestContext<unknown, KanthorQContext>) {
      const { tenant } = request.getContext().getMetadata();
      if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
      return {
        resolve: (info) => (info.isTreeDurable ? trees.get(tenant)! : contextId),
        payload: { tenant },
      };
    },
  });
  onTestFinished(() => ContextIdFactory.apply(undefined as never));
  const made: string[] = [];
  const seen: string[] = [];
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class Pool {
    constructor(@Inject(REQUEST) readonly request: { tenant: string }) {
      made.push(request.tenant);
    }
  }
  @Controller()
  class Reports {
    constructor(@Inject(Pool) readonly pool: Pool) {}
    @EventPattern('made') onMade() {
      seen.push(this.pool.request.tenant);
    }
    @MessagePattern('who') who() {
      return this.pool.request.tenant;
    }
  }
  const { q } = await serve([Reports], {}, { providers: [Pool] });
  const sender = client();
  const tenants = ['a', 'b', 'a', 'b', 'a'];
  const recordOf = (tenant: string) => new KanthorQRecordBuilder(1).setMetadata({ tenant }).build();
  await Promise.all(tenants.map((tenant) => lastValueFrom(sender.emit('made', recordOf(tenant)))));
  await q.drain();
  for (const tenant of tenants)
    expect(await lastValueFrom(sender.send('who', recordOf(tenant)))).toBe(tenant);
  expect([made.toSorted(), seen.toSorted()]).toEqual([['a', 'b'], tenants.toSorted()]);
});

it.each([
  [RpcExceptionsHandler, 'handle'],
  [RpcContextCreator, 'createGuardsFn'],
  [RpcContextCreator, 'createPipesFn'],
])('refuses to boot on a Nest that lacks a method which it wraps (%#)', (owner, method) => {
  const missing = vi.spyOn(owner.prototype as any, method, 'get').mockReturnValue(undefined);
  onTestFinished(() => missing.mockRestore());
  expect(() => new KanthorQServer({ connection: 'postgres://127.0.0.1/unused' })).toThrow(
    expect.objectContaining({
      code: 'NEST_UNSUPPORTED',
      message: expect.stringContaining(`${owner.name}.${method}`),
    }),
  );
});

it("warns of other brokers' wildcards, which match only themselves", async () => {
  const { box, serve } = transport();
  const foreign = ['sensors/+/heat', 'sensors/#', 'order.#', '#', 'user:*', 'a.>.b'];
  const fine = ['order.*', 'order.>', 'c++', 'issue#1', 'a/b', { tag: '#' }];
  await serve([...foreign, ...fine].map((pattern) => onRequest(pattern, () => 1)));
  expect(box.logs).toEqual(
    foreign.map((pattern) => expect.stringContaining(`pattern "${pattern}" is no wildcard`)),
  );
});

it('warns once of such a wildcard in an event pattern, or in any other filter', async () => {
  const { box, serve } = transport();
  const { q } = await serve(['order.#', 'user:*', 'order.*'].map((pattern) => onEvent(pattern, () => 1)));
  await q.subscribe({ consumer: 'heat', subjects: ['a.>', 'sensors/+/heat'], exclude: 'a.#' }, () => {});
  expect(box.logs).toEqual(
    ['user:*', 'order.#', 'sensors/+/heat', 'a.#'].map((text) =>
      expect.stringContaining(`"${text}" is no wildcard`),
    ),
  );
});
