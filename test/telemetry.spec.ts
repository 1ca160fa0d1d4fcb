import { context, metrics, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { DiscardError } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { collect, setUp } from './support/harness.js';
import { note, project } from './support/store.js';
import { onEvent, onRequest, transport, valuesOf } from './support/transport.js';

class OnDemand extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

function startSdk(registration: { propagator?: null } = {}) {
  const exporter = new InMemorySpanExporter();
  const reader = new OnDemand();
  const started: { name: string; ended: boolean }[] = [];
  const processor = Object.assign(new SimpleSpanProcessor(exporter), {
    onStart: (span: (typeof started)[number]) => void started.push(span),
  });
  new NodeTracerProvider({ spanProcessors: [processor] }).register(registration);
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => [trace, metrics, context, propagation].forEach((api) => api.disable()));
  return {
    started,
    spans: (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name),
    async points() {
      const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints]));
    },
  };
}

/** pg has been loaded already, so the instrumentation is handed its modules. */
function instrumentPg() {
  const instrumentation = new PgInstrumentation({ enabled: false, addSqlCommenterCommentToQueries: true });
  for (const definition of instrumentation.getModuleDefinitions()) {
    const module = definition.name === 'pg' ? pg : Object.getPrototypeOf(pg.Pool);
    definition.patch!(module);
    onTestFinished(() => definition.unpatch!(module));
  }
}

/** Runs `work` in a new trace, and returns the trace's id. */
function inTrace(work: () => Promise<unknown>) {
  return trace.getTracer('test').startActiveSpan('request', async (span) => {
    await work();
    span.end();
    return span.spanContext().traceId;
  });
}

const activeTrace = () => trace.getActiveSpan()?.spanContext().traceId;

test.each([{}, { propagator: null }])(
  'a handler in another process continues the trace on every try (%j)',
  async (registration) => {
    const { box, publisher } = await setUp();
    const sdk = startSdk(registration);
    const traces: unknown[] = [];
    const seen = await collect(await box.connect(), { backoff: 0 }, async ({ task }) => {
      await Promise.resolve();
      traces.push(activeTrace());
      if (task.attemptCount === 1) throw new RangeError('boom');
    });
    const traceId = await inTrace(() =>
      publisher.send({ id: 'e1', subject: 'order.paid', body: 0, metadata: { mine: 1 } }),
    );
    await expect.poll(() => sdk.spans('process default')).toHaveLength(2);

    const [send] = sdk.spans('send default');
    const { spanId } = send!.spanContext();
    const common = {
      'messaging.system': 'kanthorq',
      'messaging.destination.name': 'default',
      'messaging.message.id': 'e1',
    };
    expect(send).toMatchObject({
      kind: SpanKind.PRODUCER,
      attributes: { ...common, 'messaging.operation.type': 'send' },
    });
    expect(seen.messages[0]!.event.metadata).toEqual({ mine: 1, traceparent: `00-${traceId}-${spanId}-01` });
    expect(traces).toEqual([traceId, traceId]);
    const process = {
      kind: SpanKind.CONSUMER,
      parentSpanContext: { spanId },
      attributes: { ...common, 'messaging.consumer.group.name': 'worker' },
    };
    expect(sdk.spans('process default')).toMatchObject([
      {
        ...process,
        status: { code: SpanStatusCode.ERROR, message: 'boom' },
        attributes: { 'error.type': 'RangeError' },
      },
      { ...process, status: { code: SpanStatusCode.UNSET } },
    ]);
  },
);

test('a traceparent from the caller stands, and one that is nonsense is passed over', async () => {
  startSdk();
  const { q, publisher } = await setUp();
  const traces: unknown[] = [];
  await collect(q, { concurrency: 1 }, () => traces.push(activeTrace()));
  const theirs = 'ab'.repeat(16);
  const traceId = await inTrace(() =>
    publisher.send(
      [`00-${theirs}-${'cd'.repeat(8)}-01`, { not: 'text' }].map((traceparent) => ({
        subject: 'a',
        body: 0,
        metadata: { traceparent },
      })),
    ),
  );
  await expect.poll(() => traces).toEqual([theirs, expect.not.stringContaining(traceId)]);
});

test('a batch links to each of its senders', async () => {
  const sdk = startSdk();
  const { q, publisher } = await setUp();
  const send = () => inTrace(() => publisher.send({ subject: 'a', body: 0 }));
  const traces = [await send(), await send()];
  await q.subscribe({ consumer: 'worker', subjects: '>', batch: true }, () => {});
  await q.drain();
  expect(sdk.spans('process default')).toMatchObject([
    {
      attributes: { 'messaging.batch.message_count': 2 },
      links: traces.map((traceId) => ({ context: { traceId } })),
    },
  ]);
});

test('the trace reaches projections, and crosses the transport', async () => {
  startSdk();
  const { box, serve, client } = transport();
  const traces: Record<string, unknown> = {};
  await serve([
    onEvent('a', () => (traces.event = activeTrace())),
    onRequest('b', () => (traces.request = activeTrace())),
  ]);
  const q = await box.connect();
  await (await project(q, {}, () => (traces.projection = activeTrace()))).subscription.start();
  const proxy = client();
  const traceId = await inTrace(async () => {
    await Promise.all([valuesOf(proxy.emit('a', 1)), valuesOf(proxy.send('b', 1))]);
    await (await q.store('orders')).write('order-1', note(1));
  });
  await expect.poll(() => traces).toEqual({ event: traceId, request: traceId, projection: traceId });
});

test('metrics count sends, deliveries, retries and discards, and show lag', async () => {
  const sdk = startSdk();
  const { q, publisher } = await setUp();
  await collect(q, { backoff: 0 }, ({ event, task }) => {
    if (event.body === 'discard') throw new DiscardError();
    if (event.body === 'retry' && task.attemptCount === 1) throw new Error('once');
  });
  await collect(q, { consumer: 'behind', autoStart: false });
  await publisher.send(['fine', 'retry', 'discard'].map((body) => ({ subject: 'a', body })));
  await q.drain();
  const of = (group: string, value: number) => ({
    value,
    attributes: { 'messaging.consumer.group.name': group },
  });
  const points = await sdk.points();
  expect(points).toMatchObject({
    'messaging.client.sent.messages': [{ value: 3, attributes: { 'messaging.operation.name': 'send' } }],
    'messaging.client.operation.duration': [{ value: { count: 1 } }],
    'messaging.client.consumed.messages': [of('worker', 4)],
    'kanthorq.tasks.retried': [of('worker', 1)],
    'kanthorq.tasks.discarded': [of('worker', 1)],
    'kanthorq.lag': [of('behind', 3), of('worker', 0)],
  });
  expect(points['messaging.process.duration']!.map(({ value }: any) => value.count)).toEqual([2, 1, 1]);
});

test('without an SDK, or with telemetry off, nothing is added', async () => {
  const { box, q, publisher } = await setUp();
  await publisher.send({ subject: 'a', body: 0 });
  const sdk = startSdk();
  await (await box.connect({ telemetry: false })).publisher().send({ subject: 'a', body: 0 });
  expect(sdk.spans('send default')).toEqual([]);
  const seen = await collect(q);
  await q.drain();
  expect(seen.messages.map(({ event }) => event.metadata)).toEqual([{}, {}]);
});

test.each([true, false])(
  "with pg's instrumentation, the engine's own connections make no span (telemetry: %s)",
  async (telemetry) => {
    const sdk = startSdk();
    instrumentPg();
    const { q, publisher } = await setUp({ telemetry, pollInterval: 10 });
    const seen = await collect(q, {}, () => trace.getTracer('test').startSpan('in the handler').end());
    await expect.poll(() => q.status().listening).toBe(true);
    await publisher.send({ subject: 'a', body: 0 });
    await seen.reach(1);
    await q.stats();
    await q.close();
    expect(sdk.started.map(({ name }) => name)).toEqual([
      ...(telemetry ? ['send default', 'process default'] : []),
      'in the handler',
    ]);
  },
);

test("with pg's instrumentation, the spans of statements in the app's transaction end", async () => {
  const sdk = startSdk();
  instrumentPg();
  const { box, publisher } = await setUp();
  const tx = await box.begin();
  await publisher.send({ subject: 'a', body: 0 }, { tx });
  await tx.query('SET TRANSACTION READ ONLY');
  await expect(publisher.send({ subject: 'a', body: 0 }, { tx })).rejects.toThrow('read-only');
  expect(sdk.started.filter(({ ended }) => !ended).map(({ name }) => name)).toEqual([]);
  expect(sdk.spans('pg.query').at(-1)).toMatchObject({
    parentSpanContext: sdk.spans('send default')[1]!.spanContext(),
    status: { code: SpanStatusCode.ERROR },
  });
});

test('error.type names the class of what was thrown', async () => {
  class OutOfStock extends Error {}
  const sdk = startSdk();
  const { q, publisher } = await setUp();
  const thrown = [
    new OutOfStock(),
    Object.assign(new Error(), { name: 'Timeout' }),
    new DiscardError(),
    'text',
  ];
  await collect(q, { attemptMax: 0, concurrency: 1 }, ({ event }) => Promise.reject(thrown[event.body]));
  await publisher.send(thrown.map((_, body) => ({ subject: 'a', body })));
  await q.drain();
  expect(sdk.spans('process default').map(({ attributes }) => attributes['error.type'])).toEqual([
    'OutOfStock',
    'Timeout',
    'DiscardError',
    '_OTHER',
  ]);
});

test.each([false, true])("a nack fails the handler's span (batch: %s)", async (batch) => {
  const sdk = startSdk();
  const { q, publisher } = await setUp();
  await publisher.send({ subject: 'a', body: 0 });
  await q.subscribe({ consumer: 'worker', subjects: '>', attemptMax: 0, batch }, (given) =>
    [given].flat()[0]!.nack(new RangeError('no')),
  );
  await q.drain();
  expect(sdk.spans('process default')).toMatchObject([
    { status: { code: SpanStatusCode.ERROR, message: 'no' }, attributes: { 'error.type': 'RangeError' } },
  ]);
});

test('metrics work without a tracer', async () => {
  const sdk = startSdk();
  [trace, context, propagation].forEach((api) => api.disable());
  const { q, publisher } = await setUp();
  const seen = await collect(q);
  await publisher.send({ subject: 'a', body: 0 });
  await q.drain();
  expect(seen.messages[0]!.event.metadata).toEqual({});
  expect(await sdk.points()).toMatchObject({ 'messaging.client.consumed.messages': [{ value: 1 }] });
});

test('baggage travels with the trace', async () => {
  startSdk();
  const { q, publisher } = await setUp();
  const tenants: unknown[] = [];
  await collect(q, {}, () => tenants.push(propagation.getActiveBaggage()?.getEntry('tenant')?.value));
  const baggage = propagation.createBaggage({ tenant: { value: 'acme' } });
  await context.with(propagation.setBaggage(context.active(), baggage), () =>
    publisher.send({ subject: 'a', body: 0 }),
  );
  await expect.poll(() => tenants).toEqual(['acme']);
});

test('a hook that fails is logged, and disturbs nothing', async () => {
  const { box, q, publisher } = await setUp();
  const completed: string[] = [];
  q.on('completed', () => Promise.reject(new Error('rejected')));
  q.on('completed', () => {
    throw new Error('thrown');
  });
  const off = q.on('completed', ({ eventId }) => completed.push(eventId));
  await collect(q);
  const ids = await publisher.send({ subject: 'a', body: 0 });
  await q.drain();
  expect(box.logs).toEqual([expect.stringContaining('thrown'), expect.stringContaining('rejected')]);
  off();
  await publisher.send({ subject: 'a', body: 0 });
  await q.drain();
  expect(completed).toEqual(ids);
});
