import {
  BadRequestException,
  Catch,
  Controller,
  Inject,
  Scope,
  UnauthorizedException,
  UseGuards,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR } from '@nestjs/core';
import { CONTEXT, EventPattern, Payload, type RequestContext, RpcException } from '@nestjs/microservices';
import { IsInt } from 'class-validator';
import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { EMPTY, lastValueFrom, mergeMap, NEVER, finalize, of, throwError, timer } from 'rxjs';
import { expect, it } from 'vitest';
import { stateOf } from '../../../../test/support/harness.js';
import { onEvent, transport } from '../../../../test/support/transport.js';

const { Completed, Discarded, Retryable } = TaskState;
const fail = (error: unknown) => () => {
  throw error;
};

/** Serves the pattern "a", and tells how an event's first delivery ended. */
async function outcomes(
  ...[controllers, options, metadata]: Parameters<ReturnType<typeof transport>['serve']>
) {
  const { serve } = transport();
  const { q } = await serve(controllers, { backoff: 60_000, ...options }, metadata);
  return async (body: unknown = 1) => {
    const [id] = await q.publisher().send({ subject: 'a', body });
    await q.drain();
    const task = await q.tasks('billing:a').get(id!);
    return [task?.state, task?.errors[0]?.message];
  };
}

const cases: [() => unknown, TaskState, string?][] = [
  [() => EMPTY, Completed],
  [fail(new Error('real')), Retryable, 'real'],
  [() => Promise.reject('text'), Retryable, 'text'],
  [() => timer(1).pipe(mergeMap(() => throwError(() => new Error('later')))), Retryable, 'later'],
  [fail(new RpcException('rpc')), Retryable, 'rpc'],
  [fail(new RpcException({ code: 5 })), Retryable, '{ code: 5 }'],
  [fail(new BadRequestException('by the handler')), Retryable, 'by the handler'],
  [fail(new DiscardError('hopeless')), Discarded, 'hopeless'],
];

it.each([
  ['without', []],
  ['with', [{ provide: APP_INTERCEPTOR, useValue: { intercept: (_: unknown, next: any) => next.handle() } }]],
])('records the real error, %s an interceptor', async (_, providers) => {
  const outcome = await outcomes([onEvent('a', (index) => cases[index]![0]())], {}, { providers });
  for (const [index, [, state, message]] of cases.entries())
    expect(await outcome(index)).toEqual([state, message]);
});

it('discards what a guard denies or a pipe refuses, and retries a guard that breaks', async () => {
  class Order {
    @IsInt() total!: number;
  }
  const guards: Record<string, () => unknown> = {
    no: () => false,
    who: fail(new UnauthorizedException('No token')),
    down: fail(new Error('no connection')),
  };
  @Controller()
  class Orders {
    @UseGuards({
      canActivate: (context) => (guards[context.switchToRpc().getData()] ?? (() => true))() as boolean,
    })
    @UsePipes(new ValidationPipe())
    @EventPattern('a')
    handle(@Payload() _order: Order) {}
  }
  const outcome = await outcomes([Orders]);
  expect(await outcome({ total: 1 })).toEqual([Completed, undefined]);
  expect(await outcome({ total: 'x' })).toEqual([
    Discarded,
    'Invalid message: total must be an integer number',
  ]);
  expect(await outcome('no')).toEqual([Discarded, 'Denied by a guard: Forbidden resource']);
  expect(await outcome('who')).toEqual([Discarded, 'Denied by a guard: No token']);
  expect(await outcome('down')).toEqual([Retryable, 'no connection']);
});

it('lets a filter discard an event, but not swallow its failure', async () => {
  const reactions: Record<string, (host: any) => unknown> = {
    logs: async () => {},
    answers: () => of('fine'),
    http: (host) => host.switchToHttp().getResponse().status(500),
    discards: () => throwError(() => new DiscardError('by the filter')),
  };
  @Catch()
  class Filter {
    catch(error: Error, host: unknown) {
      return reactions[error.message]!(host);
    }
  }
  const providers = [{ provide: APP_FILTER, useClass: Filter }];
  const outcome = await outcomes(
    [onEvent('a', (name) => Promise.reject(new Error(name)))],
    {},
    { providers },
  );
  for (const name of ['logs', 'answers', 'http']) expect(await outcome(name)).toEqual([Retryable, name]);
  expect(await outcome('discards')).toEqual([Discarded, 'by the filter']);
});

it("keeps one handler's retry when another discards", async () => {
  const outcome = await outcomes([
    onEvent('a', fail(new DiscardError())),
    onEvent('a', fail(new Error('again'))),
  ]);
  expect(await outcome()).toEqual([Retryable, 'again']);
});

it('serves request-scoped controllers', async () => {
  @Controller({ scope: Scope.REQUEST })
  class Scoped {
    constructor(@Inject(CONTEXT) private readonly request: RequestContext) {}
    @EventPattern('a')
    handle(_: unknown) {
      throw new Error(`scope of ${this.request.data}`);
    }
  }
  const outcome = await outcomes([Scoped]);
  expect([await outcome(1), await outcome(2)]).toEqual([
    [Retryable, 'scope of 1'],
    [Retryable, 'scope of 2'],
  ]);
});

it("takes a pattern's own options", async () => {
  const outcome = await outcomes([onEvent('a', fail(new Error('once')), { kanthorq: { attemptMax: 0 } })]);
  expect(await outcome()).toEqual([Discarded, 'once']);
  await expect(outcomes([onEvent('a', () => {}, { kanthorq: { retries: 1 } })])).rejects.toThrow(
    /no option "retries"/,
  );
});

it('unsubscribes from an endless Observable at shutdown, and hands its task back', async () => {
  const { box, serve, client } = transport();
  const steps: string[] = [];
  const { app } = await serve([
    onEvent('a', () => (steps.push('began'), NEVER.pipe(finalize(() => steps.push('ended'))))),
  ]);
  const id = await lastValueFrom(client().emit('a', 1));
  await expect.poll(() => steps).toEqual(['began']);
  await app.close();
  expect(steps).toEqual(['began', 'ended']);
  await stateOf(await box.connect(), id, 'billing:a').toBe(TaskState.Available);
});
