import { Logger } from '@nestjs/common';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import amqp from 'amqplib';
import { TaskState } from 'nestjs-kanthorq/core';
import { startRelay } from 'nestjs-kanthorq/microservices';
import { expect, it, onTestFinished } from 'vitest';
import { range, setUp } from '../support/harness.js';
import { createRabbitMQ } from './rabbitmq-server.js';

const EVENTS = 3000;
const queue = 'orders';
const patiently = { timeout: 90_000, interval: 50 };

async function readQueue(url: string) {
  const connection = await amqp.connect(url);
  const channel = await connection.createChannel();
  const { messageCount } = await channel.checkQueue(queue);
  const packets: { pattern: string; data: number }[] = [];
  await channel.consume(queue, (message) => packets.push(JSON.parse(message!.content.toString())), {
    noAck: true,
  });
  await expect.poll(() => packets.length).toBe(messageCount);
  await connection.close();
  return packets;
}

it(
  'relays every event to a RabbitMQ that starts late, is stopped midway and then crashes',
  { timeout: 400_000 },
  async () => {
    Logger.overrideLogger(false);
    const rabbit = await createRabbitMQ();
    onTestFinished(() => rabbit.remove());
    const { box, q, publisher } = await setUp();
    const client = ClientProxyFactory.create({
      transport: Transport.RMQ,
      options: {
        urls: [rabbit.url],
        queue,
        queueOptions: { durable: true },
        persistent: true,
        socketOptions: { reconnectTimeInSeconds: 1 },
      },
    });
    onTestFinished(() => client.close());
    const tasks = (state: TaskState) => box.count('kanthorq_consumer_relay', `state = ${state}`);
    const outages = () => box.logs.filter((line) => line.includes('cannot forward')).length;

    await publisher.send(range(EVENTS).map((body) => ({ subject: 'order.created', body })));
    await startRelay(q, {
      consumer: 'relay',
      subjects: 'order.>',
      client,
      timeout: 3000,
      // Slow enough that the broker goes away in the middle of the backlog.
      map: ({ subject, body }) =>
        new Promise((resolve) => setTimeout(resolve, 50, { pattern: subject, data: body })),
    });
    await expect.poll(outages, patiently).toBe(1);
    expect(await tasks(TaskState.Completed)).toBe(0);

    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      const before = await tasks(TaskState.Completed);
      await rabbit.start();
      await expect.poll(() => tasks(TaskState.Completed), patiently).toBeGreaterThan(before + 200);
      const known = outages();
      await rabbit.stop(signal);
      await expect.poll(outages, patiently).toBeGreaterThan(known);
      expect(await tasks(TaskState.Completed)).toBeLessThan(EVENTS);
    }
    await rabbit.start();
    await expect.poll(() => tasks(TaskState.Completed), patiently).toBe(EVENTS);

    const packets = await readQueue(rabbit.url);
    expect(new Set(packets.map(({ pattern }) => pattern))).toEqual(new Set(['order.created']));
    expect([...new Set(packets.map(({ data }) => data))].toSorted((a, b) => a - b)).toEqual(range(EVENTS));
    expect(box.logs.join()).not.toContain('guest');
  },
);
