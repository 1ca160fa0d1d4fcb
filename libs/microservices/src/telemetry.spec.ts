import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { lastValueFrom } from 'rxjs';
import { expect, it } from 'vitest';
import { onEvent, onRequest, transport } from '../../../test/support/transport.js';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

it("continues the caller's trace in the handlers of events and requests", async () => {
  const { serve, client } = transport();
  const seen: unknown[] = [];
  const note = () => seen.push(trace.getActiveSpan()?.spanContext().traceId);
  await serve([
    onEvent('event', note),
    onRequest('request', note),
    onRequest('bug', () => Promise.reject(new Error())),
  ]);

  const traceId = await trace.getTracer('test').startActiveSpan('checkout', async (span) => {
    await lastValueFrom(client().emit('event', 1));
    await lastValueFrom(client().send('request', 1));
    await lastValueFrom(client().send('bug', 1)).catch(() => {});
    span.end();
    return span.spanContext().traceId;
  });
  const spans = (kind: SpanKind) =>
    exporter
      .getFinishedSpans()
      .filter((span) => span.kind === kind && span.spanContext().traceId === traceId);
  await expect.poll(() => spans(SpanKind.CONSUMER)).toHaveLength(3);
  expect(seen).toEqual([traceId, traceId]);
  expect(spans(SpanKind.PRODUCER)).toHaveLength(3);
  expect(spans(SpanKind.CONSUMER).filter(({ status }) => status.code === SpanStatusCode.ERROR)).toHaveLength(
    1,
  );
});
