import type * as Api from '@opentelemetry/api';
import type { Engine } from '../engine.js';
import type { Metadata } from '../events/event.js';
import { isPromiseLike } from '../support/async.js';
import { toFailure } from '../tasks/task.js';
import { messagingAttributes, Metrics } from './metrics.js';
import type { ProcessOperation, SendOperation, Telemetry } from './telemetry.js';

const SCOPE = 'nestjs-kanthorq';
/** Where every copy of the API keeps what an SDK has registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const TRACEPARENT = /^00-([0-9a-f]{32})-([0-9a-f]{16})-([0-9a-f]{2})$/;

/** Metadata is any JSON, and propagators expect text. */
const TEXT_ONLY: Api.TextMapGetter<Metadata> = {
  keys: Object.keys,
  get: (metadata, key) => (typeof metadata[key] === 'string' ? metadata[key] : undefined),
};

/** Spans and metrics by the messaging conventions. Until an SDK is registered it only passes calls on. */
export class OpenTelemetry implements Telemetry {
  private current: { provider: Api.MeterProvider; metrics: Metrics } | undefined;

  constructor(
    private readonly api: typeof Api,
    private readonly engine: Engine,
  ) {
    this.metrics();
  }

  async send(
    operation: SendOperation,
    work: (trace: Metadata | undefined) => Promise<string[]>,
  ): Promise<string[]> {
    const metrics = this.metrics();
    if (!metrics) return work(undefined);
    const { context, SpanKind, trace } = this.api;
    const common = operationAttributes('send', operation.stream);
    const attributes = {
      ...common,
      ...(operation.count > 1 && { 'messaging.batch.message_count': operation.count }),
    };
    const span = trace
      .getTracer(SCOPE)
      .startSpan(`send ${operation.stream}`, { kind: SpanKind.PRODUCER, attributes });
    const record = (seconds: number, outcome: Api.Attributes): void => {
      metrics.sent.add(operation.count, { ...common, ...outcome });
      metrics.sendDuration.record(seconds, { ...common, ...outcome });
    };
    return this.within(span, context.active(), record, async () => {
      const ids = await work(this.inject(span));
      if (ids.length === 1) span.setAttributes({ 'messaging.message.id': ids[0] });
      return ids;
    });
  }

  process<Result>({ stream, group, events }: ProcessOperation, work: () => Result): Result {
    const metrics = this.metrics();
    if (!metrics) return work();
    const { ROOT_CONTEXT, SpanKind, trace } = this.api;
    const common = operationAttributes('process', stream, group);
    const senders = events.map(({ metadata }) => this.extract(metadata));
    // A span has one parent, so a batch only links to its senders.
    const only = events.length === 1 ? events[0] : undefined;
    const parent = (only && senders[0]) ?? ROOT_CONTEXT;
    const links = senders
      .flatMap((sender) => trace.getSpanContext(sender) ?? [])
      .map((context) => ({ context }));
    const attributes = only
      ? { ...common, 'messaging.message.id': only.id, 'kanthorq.subject': only.subject }
      : { ...common, 'messaging.batch.message_count': events.length };
    const span = trace
      .getTracer(SCOPE)
      .startSpan(`process ${stream}`, { kind: SpanKind.CONSUMER, attributes, links }, parent);
    metrics.consumed.add(events.length, common);
    return this.within(
      span,
      parent,
      (seconds, outcome) => metrics.processDuration.record(seconds, { ...common, ...outcome }),
      work,
    );
  }

  close(): void {
    this.current?.metrics.close();
  }

  /** Undefined while no SDK is registered. One may be registered, or replaced, after the engine has connected. */
  private metrics(): Metrics | undefined {
    const registered = (globalThis as Record<symbol, { trace?: unknown; metrics?: unknown } | undefined>)[
      REGISTRY
    ];
    if (!registered?.trace && !registered?.metrics) return undefined;
    const provider = this.api.metrics.getMeterProvider();
    if (this.current?.provider !== provider) {
      this.close();
      this.current = { provider, metrics: new Metrics(provider.getMeter(SCOPE), this.engine) };
    }
    return this.current.metrics;
  }

  /** Runs `work` with `span` active, and ends the span when it has settled. */
  private within<Result>(
    span: Api.Span,
    parent: Api.Context,
    record: (seconds: number, outcome: Api.Attributes) => void,
    work: () => Result,
  ): Result {
    const { context, SpanStatusCode, trace } = this.api;
    const startedAt = performance.now();
    const end = (outcome: Api.Attributes = {}): void => {
      span.setAttributes(outcome).end();
      record((performance.now() - startedAt) / 1000, outcome);
    };
    const fail = (error: unknown): never => {
      const failure = toFailure(error);
      const type = /^\w*Error\b|^\w*Exception\b/.exec(failure.stack)?.[0] ?? '_OTHER';
      span
        .setStatus({ code: SpanStatusCode.ERROR, message: failure.message })
        .recordException({ name: type, ...failure });
      end({ 'error.type': type });
      throw error;
    };
    const succeed = <Value>(value: Value): Value => {
      end();
      return value;
    };
    let result: Result;
    try {
      result = context.with(trace.setSpan(parent, span), work);
    } catch (error) {
      return fail(error);
    }
    return isPromiseLike(result) ? (Promise.resolve(result).then(succeed, fail) as Result) : succeed(result);
  }

  /** `traceparent` is written whichever propagator the app has, or if it has none. */
  private inject(span: Api.Span): Metadata | undefined {
    const { context, isSpanContextValid, propagation, trace } = this.api;
    const { traceId, spanId, traceFlags } = span.spanContext();
    if (!isSpanContextValid(span.spanContext())) return undefined;
    const carrier = { traceparent: `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}` };
    propagation.inject(trace.setSpan(context.active(), span), carrier);
    return carrier;
  }

  private extract(metadata: Metadata): Api.Context {
    const { propagation, ROOT_CONTEXT, trace } = this.api;
    const extracted = propagation.extract(ROOT_CONTEXT, metadata, TEXT_ONLY);
    const [, traceId, spanId, flags = ''] =
      TRACEPARENT.exec(String(TEXT_ONLY.get(metadata, 'traceparent'))) ?? [];
    if (trace.getSpanContext(extracted) || !traceId || !spanId) return extracted;
    return trace.setSpanContext(extracted, {
      traceId,
      spanId,
      traceFlags: Number.parseInt(flags, 16),
      isRemote: true,
    });
  }
}

function operationAttributes(operation: 'send' | 'process', stream: string, group?: string): Api.Attributes {
  return {
    ...messagingAttributes(stream, group),
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
  };
}
