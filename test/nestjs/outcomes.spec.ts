import 'reflect-metadata';
import { type CallHandler, Injectable, type NestInterceptor, Scope, UseInterceptors } from '@nestjs/common';
import { type Message, Subscribe, TaskState } from 'nestjs-kanthorq';
import { drain } from 'nestjs-kanthorq/testing';
import { map, of, retry } from 'rxjs';
import { expect, it } from 'vitest';
import { sandbox } from '../support/harness.js';
import { boot, typeOrm } from './app.js';

const wrap: NestInterceptor = {
  intercept: (_context, next: CallHandler) => next.handle().pipe(map((data) => ({ data }))),
};

it("keeps a handler's result through observables, scopes, interceptors and transactions", async () => {
  @Injectable()
  class Jobs {
    @Subscribe('>') plain() {
      return 1;
    }
    @Subscribe('>') async observed() {
      return of(0, 2);
    }
    @Subscribe('>') @UseInterceptors(wrap) wrapped() {
      return 3;
    }
    @Subscribe('>', { transactional: true }) committed() {
      return of(4);
    }
    @Subscribe('>', { transactional: true }) @UseInterceptors(wrap) async both({ progress }: Message) {
      await progress(50);
      return 5;
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class Scoped {
    @Subscribe('>', { consumer: 'jobs_scoped' }) on() {
      return 6;
    }
  }
  const metadata = { imports: [typeOrm()], providers: [Jobs, Scoped] };
  const { q, publisher } = await boot(metadata, { defaults: { keepResult: true } });
  const [id] = await publisher.send({ subject: 'export', body: null });

  const names = ['plain', 'observed', 'wrapped', 'committed', 'both', 'scoped'];
  const tasks = await Promise.all(names.map((name) => q.tasks(`jobs_${name}`).waitFor(id!)));
  expect(tasks.map(({ result }) => result)).toEqual([1, 2, { data: 3 }, 4, { data: 5 }, 6]);
  expect(tasks[4]!.progress).toBe(50);
});

it('commits only the call whose result the interceptors let through', async () => {
  const box = sandbox();
  let calls = 0;
  const acceptThird = (call: number) => {
    if (call < 3) throw new Error('not good enough');
    return `call ${call}`;
  };
  @Injectable()
  class Jobs {
    @Subscribe('>', { consumer: 'jobs', transactional: true, keepResult: true, backoff: 0 })
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map(acceptThird), retry(1)) })
    async on({ tx }: Message) {
      await tx.query(`INSERT INTO ${box.schema}.calls VALUES ($1)`, [++calls]);
      return calls;
    }
  }
  const { q, deliver } = await boot({ imports: [typeOrm()], providers: [Jobs] }, {}, box);
  await box.query(`CREATE TABLE ${box.schema}.calls (call integer)`);

  const task = await q.tasks('jobs').waitFor(await deliver());
  expect(task).toMatchObject({ state: TaskState.Completed, attemptCount: 2, result: 'call 3' });
  expect(await box.query(`SELECT call FROM ${box.schema}.calls`)).toEqual([{ call: 3 }]);
});

it("takes limits from the module's options, and drains past their waits only on request", async () => {
  const handled: string[] = [];
  const HOUR = 3_600_000;
  @Injectable()
  class Jobs {
    @Subscribe('>', { rateLimit: { max: 100, per: 1 } }) limited({ event }: Message<number>) {
      handled.push(`limited ${event.body}`);
    }
    @Subscribe('>') debounced({ event }: Message<number>) {
      handled.push(`debounced ${event.body}`);
    }
    @Subscribe('none', { ordered: true, batch: true }) clashing() {}
  }
  const { app, q, publisher } = await boot(
    { providers: [Jobs] },
    {
      defaults: { keyConcurrency: 1, keepResult: true },
      consumers: {
        jobs_limited: { rateLimit: { max: 1, per: HOUR } },
        jobs_debounced: { debounce: { wait: HOUR } },
      },
    },
  );
  expect((await q.consumers()).map(({ keyConcurrency }) => keyConcurrency)).toEqual([undefined, 1, 1]);
  await publisher.send([1, 2, 3].map((body) => ({ subject: 'edit', key: 'page', body })));

  await drain(app);
  expect(handled).toEqual(['limited 1']);
  await drain(app, { delayed: true });
  expect(handled.toSorted()).toEqual(['debounced 3', 'limited 1', 'limited 2', 'limited 3']);
});
