import { Injectable } from '@nestjs/common';
import { type Message, Publisher, Subscribe } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { expect, test } from 'vitest';
import { boot, typeOrm } from './app.js';

test('an app publishes in its TypeORM transaction, and @Subscribe handles what commits', async () => {
  @Injectable()
  class Orders {
    constructor(
      private readonly db: DataSource,
      private readonly publisher: Publisher,
    ) {}

    place(id: number, fail = false) {
      return this.db.transaction(async (tx) => {
        await this.publisher.send({ subject: 'order.created', body: { id } }, { tx });
        if (fail) throw new Error('out of stock');
      });
    }
  }
  @Injectable()
  class Mailer {
    sent: number[] = [];

    @Subscribe('order.>')
    async onOrder({ event }: Message<{ id: number }>) {
      this.sent.push(event.body.id);
    }
  }
  const { app, q } = await boot(
    { imports: [typeOrm()], providers: [Orders, Mailer] },
    { connection: undefined },
  );

  await expect(app.get(Orders).place(1, true)).rejects.toThrow('out of stock');
  await app.get(Orders).place(2);
  await q.drain();

  expect(app.get(Mailer).sent).toEqual([2]);
  expect(await q.consumers()).toMatchObject([{ name: 'mailer_on_order', subjects: ['order.>'] }]);
});
