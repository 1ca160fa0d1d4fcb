import {
  type ArgumentsHost,
  BadRequestException,
  type CallHandler,
  Catch,
  Controller,
  createParamDecorator,
  type ExecutionContext,
  Inject,
  Injectable,
  type ModuleMetadata,
  ParseIntPipe,
  Scope,
  SetMetadata,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import {
  APP_FILTER,
  APP_GUARD,
  APP_INTERCEPTOR,
  APP_PIPE,
  ContextIdFactory,
  ModuleRef,
  Reflector,
  REQUEST,
} from '@nestjs/core';
import { RpcException } from '@nestjs/microservices';
import { IsInt } from 'class-validator';
import {
  DiscardError,
  EventBody,
  EventMessage,
  type KanthorQModuleOptions,
  type Message,
  Subscribe,
  TaskState,
} from 'nestjs-kanthorq';
import { concatMap, EMPTY, Observable, of, tap, throwError, timer } from 'rxjs';
import { expect, test } from 'vitest';
import { gate } from '../support/harness.js';
import { boot } from './app.js';

const { Completed, Discarded, Retryable } = TaskState;
const worker = { consumer: 'worker', backoff: 60_000 };

class Order {
  @IsInt() id!: number;
}

/** Boots, and gives a function that delivers a body and returns the state and the errors of its task. */
async function setUp(metadata: ModuleMetadata, options?: KanthorQModuleOptions) {
  const { q, deliver } = await boot(metadata, options);
  return async (body: unknown = {}) => {
    const task = await q.tasks('worker').get(await deliver(body));
    return [task?.state, ...task!.errors.map(({ message }) => message)];
  };
}

test("enhancers run in Nest's order, injected, in a context of type kanthorq", async () => {
  const steps: unknown[] = [];
  @Injectable()
  class Guard {
    constructor(private readonly reflector: Reflector) {}

    canActivate(context: ExecutionContext) {
      const { event } = context.getArgByIndex<Message>(0);
      steps.push([
        context.getType(),
        context.getClass().name,
        this.reflector.get('role', context.getHandler()),
        event.body,
      ]);
      return of(true);
    }
  }
  class Interceptor {
    intercept(_context: ExecutionContext, next: CallHandler) {
      steps.push('before');
      return next.handle().pipe(tap((result) => steps.push(result)));
    }
  }
  const Subject = createParamDecorator((_data, context) => context.getArgByIndex<Message>(0).event.subject);
  @Controller()
  @UseGuards(Guard)
  class Orders {
    @Subscribe('>', worker)
    @SetMetadata('role', 'admin')
    @UseInterceptors(Interceptor)
    @UsePipes({ transform: (value: unknown, { type }: { type: string }) => (steps.push(type), value) })
    run(
      @EventBody('id', ParseIntPipe) id: number,
      @Subject() subject: string,
      @EventMessage() message: Message,
    ) {
      return [id, subject, message.task.attemptCount];
    }
  }
  const outcome = await setUp({ controllers: [Orders] });

  expect(await outcome({ id: '7' })).toEqual([Completed]);
  expect(steps).toEqual([
    ['kanthorq', 'Orders', 'admin', { id: '7' }],
    'before',
    'custom',
    'custom',
    'body',
    [7, 'order.created', 1],
  ]);
});

test('ValidationPipe transforms a valid body, and discards an invalid one with the reason', async () => {
  const seen: unknown[] = [];
  class Orders {
    @Subscribe('>', worker)
    @UsePipes(new ValidationPipe({ transform: true }))
    run(@EventBody() order: Order, @EventMessage() _message: Message) {
      seen.push(order);
      if (order.id === 2) throw new BadRequestException('from the handler');
    }
  }
  const outcome = await setUp({ providers: [Orders] });

  expect(await outcome({ id: 1 })).toEqual([Completed]);
  expect(await outcome({ id: 'one' })).toEqual([Discarded, 'Invalid message: id must be an integer number']);
  expect(await outcome(null)).toEqual([Discarded, 'Invalid message: id must be an integer number']);
  expect(await outcome({ id: 2 })).toEqual([Retryable, 'from the handler']);
  expect(seen).toEqual([expect.any(Order), expect.any(Order)]);
});

test('a denied message is discarded, but a guard that breaks is retried', async () => {
  let calls = 0;
  class TenantGuard {
    async canActivate(context: ExecutionContext) {
      const { body } = context.getArgByIndex<Message>(0).event;
      if (body === 'unknown') throw new UnauthorizedException('no such tenant');
      if (body === 'rpc') throw new RpcException('not yours');
      if (body === 'down') throw new Error('connection lost');
      return false;
    }
  }
  class Orders {
    @Subscribe('>', worker)
    @UseGuards(TenantGuard)
    run() {
      calls++;
    }
  }
  // Nest itself knows no enhancers of a class that a factory makes.
  const outcome = await setUp({ providers: [{ provide: 'orders', useFactory: () => new Orders() }] });

  expect(await outcome('denied')).toEqual([Discarded, 'Denied by TenantGuard: Forbidden']);
  expect(await outcome('unknown')).toEqual([Discarded, 'Denied by TenantGuard: no such tenant']);
  expect(await outcome('rpc')).toEqual([Discarded, 'Denied by TenantGuard: not yours']);
  expect(await outcome('down')).toEqual([Retryable, 'connection lost']);
  expect(calls).toBe(0);
});

test('a filter can replace an error or ack the message, but returning swallows nothing', async () => {
  @Catch(RangeError)
  class Filter {
    async catch(error: RangeError, host: ArgumentsHost) {
      if (error.message === 'throw') throw new DiscardError('hopeless');
      if (error.message === 'stream') return throwError(() => new Error('replaced'));
      if (error.message === 'ack') await host.getArgByIndex<Message>(0).ack();
      return 'handled';
    }
  }
  @UseFilters({ catch: () => Promise.reject(new Error("the class's")) })
  class Orders {
    @Subscribe('>', worker)
    @UseFilters(Filter)
    run({ event }: Message<string>) {
      throw event.body === 'other' ? new TypeError() : new RangeError(event.body);
    }
  }
  const outcome = await setUp({ providers: [Orders] });

  expect(await outcome('return')).toEqual([Retryable, 'return']);
  expect(await outcome('throw')).toEqual([Discarded, 'hopeless']);
  expect(await outcome('stream')).toEqual([Retryable, 'replaced']);
  expect(await outcome('ack')).toEqual([Completed]);
  expect(await outcome('other')).toEqual([Retryable, "the class's"]);
});

test.for<[KanthorQModuleOptions['globalEnhancers'], string[]]>([
  [undefined, []],
  [['pipes'], ['pipe']],
  [true, ['guard', 'scoped guard', 'interceptor', 'pipe', 'filter']],
])('with globalEnhancers: %o, these apply: %o', async ([globalEnhancers, expected]) => {
  const ran: string[] = [];
  class ScopedGuard {
    canActivate = () => ran.push('scoped guard') > 0;
  }
  class Orders {
    @Subscribe('>', worker)
    run(@EventBody() _body: unknown) {
      throw new Error('failed');
    }
  }
  const providers = [
    Orders,
    { provide: APP_GUARD, useValue: { canActivate: () => ran.push('guard') > 0 } },
    { provide: APP_GUARD, useClass: ScopedGuard, scope: Scope.REQUEST },
    {
      provide: APP_INTERCEPTOR,
      useValue: { intercept: (_: unknown, next: CallHandler) => (ran.push('interceptor'), next.handle()) },
    },
    { provide: APP_PIPE, useValue: { transform: () => ran.push('pipe') } },
    { provide: APP_FILTER, useValue: { catch: () => void ran.push('filter') } },
  ];

  expect(await (await setUp({ providers }, { globalEnhancers }))()).toEqual([Retryable, 'failed']);
  expect(ran).toEqual(expected);
});

test.for(['class', 'custom'])(
  'a request-scoped %s provider is made for each message, and shares its scope with its enhancers',
  async (kind) => {
    const seen: unknown[] = [];
    @Injectable({ scope: Scope.REQUEST })
    class Tenant {
      checks = 0;
      constructor(@Inject(REQUEST) readonly message: Message) {}
    }
    @Injectable()
    class Guard {
      constructor(private readonly tenant: Tenant) {}
      canActivate = () => ++this.tenant.checks > 0;
    }
    @Injectable()
    class Orders {
      constructor(private readonly tenant: Tenant) {}

      @Subscribe('>', worker)
      @UseGuards(Guard)
      run() {
        seen.push([this.tenant.message.event.body, this.tenant.checks]);
      }
    }
    const outcome = await setUp({
      providers: [Tenant, kind === 'class' ? Orders : { provide: 'orders', useClass: Orders }],
    });
    await outcome('a');
    await outcome('b');

    expect(seen).toEqual([
      ['a', 1],
      ['b', 1],
    ]);
  },
);

test.for([
  ['a transient class', Scope.TRANSIENT, false],
  ['a transient factory', Scope.TRANSIENT, true],
  ['a request-scoped factory', Scope.REQUEST, true],
] as const)('%s is made for each message', async ([, scope, factory]) => {
  const instances = new Set<unknown>();
  class Orders {
    @Subscribe('>', worker)
    run() {
      instances.add(this);
    }
  }
  const how = factory ? { useFactory: () => new Orders() } : { useClass: Orders };
  const outcome = await setUp({ providers: [{ provide: Orders, scope, ...how }] });

  expect([await outcome(), await outcome()]).toEqual([[Completed], [Completed]]);
  expect(instances.size).toBe(2);
});

test.for([false, true])(
  'an Observable is followed to its end (with an interceptor: %s)',
  async (intercepted) => {
    const pass = { intercept: (_: unknown, next: CallHandler) => next.handle() };
    class Orders {
      @Subscribe('>', worker)
      @UseInterceptors(...(intercepted ? [pass] : []))
      run({ event }: Message) {
        const failing = timer(1).pipe(concatMap(() => throwError(() => new Error('late'))));
        return event.body === 'empty'
          ? EMPTY
          : event.body === 'promised'
            ? Promise.resolve(failing)
            : failing;
      }
    }
    const outcome = await setUp({ providers: [Orders] });

    expect(await outcome('empty')).toEqual([Completed]);
    expect(await outcome('failing')).toEqual([Retryable, 'late']);
    expect(await outcome('promised')).toEqual([Retryable, 'late']);
  },
);

test('in a batch, guards and pipes discard single messages and the rest go on', async () => {
  const batches: unknown[] = [];
  class Orders {
    @Subscribe('>', { ...worker, batch: true })
    @UseGuards({
      canActivate: (context: ExecutionContext) => context.getArgByIndex<Message>(0).event.id !== 'denied',
    })
    run(
      @EventBody(new ValidationPipe({ expectedType: Order })) orders: Order[],
      @EventMessage() messages: Message[],
    ) {
      batches.push([orders, messages.map(({ event }) => event.id)]);
    }
  }
  const { q, publisher } = await boot({ providers: [Orders] });
  const bodies = { first: 1, denied: 2, invalid: 'three', last: 4 };
  await publisher.send(
    Object.entries(bodies).map(([id, value]) => ({ id, subject: 'a', body: { id: value } })),
  );
  await q.drain();

  expect(batches).toEqual([
    [
      [{ id: 1 }, { id: 4 }],
      ['first', 'last'],
    ],
  ]);
  expect(await q.tasks('worker').list({ state: Discarded })).toMatchObject([
    { eventId: 'denied' },
    { eventId: 'invalid' },
  ]);
  expect(await q.tasks('worker').list({ state: Completed })).toHaveLength(2);
});

test("an override without decorators keeps its parent's guards and their metadata", async () => {
  const guard = {
    canActivate: (context: ExecutionContext) =>
      new Reflector().get('role', context.getHandler()) === undefined,
  };
  class Base {
    @Subscribe('>', worker)
    @UseGuards(guard)
    @SetMetadata('role', 'admin')
    run() {}
  }
  class Orders extends Base {
    override run() {}
  }

  expect(await (await setUp({ providers: [Orders] }))()).toEqual([
    Discarded,
    expect.stringContaining('Denied'),
  ]);
});

test.for([false, true])(
  'an Observable is unsubscribed from when its signal aborts (with a guard: %s)',
  async (guarded) => {
    const subscribed = gate();
    let unsubscribed = false;
    class Orders {
      @Subscribe('>', worker)
      @UseGuards(...(guarded ? [{ canActivate: () => true }] : []))
      run() {
        return new Observable(() => {
          subscribed.open();
          return () => (unsubscribed = true);
        });
      }
    }
    const { app, publisher } = await boot({ providers: [Orders] }, { shutdownTimeout: 50 });
    await publisher.send({ subject: 'order.created', body: 1 });
    await subscribed.opened;
    await app.close();

    expect(unsubscribed).toBe(true);
  },
);

test("ContextIdFactory.getByRequest finds the message's scope", async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Tenant {
    constructor(@Inject(REQUEST) readonly message: Message) {}
  }
  @Injectable()
  class Orders {
    constructor(
      private readonly tenant: Tenant,
      private readonly moduleRef: ModuleRef,
    ) {}

    @Subscribe('>', worker)
    async run(message: Message) {
      expect(await this.moduleRef.resolve(Tenant, ContextIdFactory.getByRequest(message))).toBe(this.tenant);
    }
  }

  expect(await (await setUp({ providers: [Tenant, Orders] }))()).toEqual([Completed]);
});
