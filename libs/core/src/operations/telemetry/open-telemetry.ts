import type * as Api from '@opentelemetry/api';
import type { Metadata } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import type { ProcessOperation, SendOperation, Telemetry } from '../../runtime/telemetry.js';
import { isPromiseLike } from '../../support/async.js';
import { toFailure } from '../../support/failure.js';
import { messagingAttributes, Metrics } from './metrics.js';
import { extract, inject } from './propagation.js';
import {
  EMPTY_CONTEXT,
  type Registered,
  registered,
  spanContextIn,
  SpanKind,
  STATUS_ERROR,
  withSpan,
} from './registered.js';

const SCOPE = 'nestjs-kanthorq';

interface Observed {
  /** Undefined if the app has only metrics. */
  span: Api.Span | undefined;
  context: Api.Context;
  record(seconds: number, outcome: Api.Attributes): void;
  deliveries?: ProcessOperation['deliveries'];
}

/** Spans and metrics by the messaging conventions. Until an SDK is registered it only passes calls on. */
export class OpenTelemetry implements Telemetry {
  private current: { provider: Api.MeterProvider; metrics: Metrics } | undefined;

  constructor(private readonly engine: Engine) {
    this.metrics(registered()?.metrics);
  }

  send(
    operation: SendOperation,
    work: (trace: Metadata | undefined) => Promise<string[]>,
  ): Promise<string[]> {
    const sdk = registered();
    if (!sdk) return work(undefined);
    const metrics = this.metrics(sdk.metrics);
    const common = operationAttributes('send', operation.stream);
    const attributes = {
      ...common,
      ...(operation.count > 1 && { 'messaging.batch.message_count': operation.count }),
    };
    const parent = sdk.context?.active() ?? EMPTY_CONTEXT;
    const { span, context } = startSpan(
      sdk,
      `send ${operation.stream}`,
      { kind: SpanKind.producer, attributes },
      parent,
    );
    const record = (seconds: number, outcome: Api.Attributes): void => {
      metrics?.sent.add(operation.count, { ...common, ...outcome });
      metrics?.sendDuration.record(seconds, { ...common, ...outcome });
    };
    return observe(sdk, { span, context, record }, async () => {
      const ids = await work(inject(sdk, context));
      if (ids.length === 1) span?.setAttributes({ 'messaging.message.id': ids[0] });
      return ids;
    });
  }

  process<Result>({ stream, group, events, deliveries }: ProcessOperation, work: () => Result): Result {
    const sdk = registered();
    if (!sdk) return work();
    const metrics = this.metrics(sdk.metrics);
    const common = operationAttributes('process', stream, group);
    const senders = events.map(({ metadata }) => extract(sdk, metadata));
    // A span has one parent, so a batch only links to its senders.
    const only = events.length === 1 ? events[0] : undefined;
    const parent = (only && senders[0]) ?? EMPTY_CONTEXT;
    const links = senders.flatMap((sender) => spanContextIn(sender) ?? []).map((context) => ({ context }));
    const attributes = only
      ? { ...common, 'messaging.message.id': only.id, 'kanthorq.subject': only.subject }
      : { ...common, 'messaging.batch.message_count': events.length };
    const started = startSpan(
      sdk,
      `process ${stream}`,
      { kind: SpanKind.consumer, attributes, links },
      parent,
    );
    metrics?.consumed.add(events.length, common);
    const record = (seconds: number, outcome: Api.Attributes): void =>
      metrics?.processDuration.record(seconds, { ...common, ...outcome });
    return observe(sdk, { ...started, record, deliveries }, work);
  }

  close(): void {
    this.current?.metrics.close();
  }

  private metrics(provider: Api.MeterProvider | undefined): Metrics | undefined {
    if (this.current?.provider !== provider) {
      this.close();
      this.current = provider && { provider, metrics: new Metrics(provider.getMeter(SCOPE), this.engine) };
    }
    return this.current?.metrics;
  }
}

function startSpan(
  sdk: Registered,
  name: string,
  options: Api.SpanOptions,
  parent: Api.Context,
): Pick<Observed, 'span' | 'context'> {
  const span = sdk.trace?.getTracer(SCOPE).startSpan(name, options, parent);
  return { span, context: span ? withSpan(parent, span) : parent };
}

/** Runs `work` in its context, and ends the span when it has settled. */
function observe<Result>(sdk: Registered, observed: Observed, work: () => Result): Result {
  const { span, context, deliveries } = observed;
  const startedAt = performance.now();
  const end = (failed: { error: unknown } | undefined): void => {
    const outcome = failed ? { 'error.type': typeOf(failed.error) } : {};
    if (failed && span) {
      const failure = toFailure(failed.error);
      span.setStatus({ code: STATUS_ERROR, message: failure.message });
      span.recordException({ name: outcome['error.type'], ...failure });
    }
    span?.setAttributes(outcome).end();
    observed.record((performance.now() - startedAt) / 1000, outcome);
  };
  const fail = (error: unknown): never => {
    end({ error });
    throw error;
  };
  const succeed = <Value>(value: Value): Value => {
    end(deliveries?.find(({ nacked }) => nacked)?.nacked);
    return value;
  };
  let result: Result;
  try {
    result = sdk.context ? sdk.context.with(context, work) : work();
  } catch (error) {
    return fail(error);
  }
  return isPromiseLike(result) ? (Promise.resolve(result).then(succeed, fail) as Result) : succeed(result);
}

/** The class of an error. Most classes leave `name` at "Error", and some plain Errors are given one. */
function typeOf(thrown: unknown): string {
  try {
    const { constructor, name } = Object(thrown) as Partial<Error>;
    if (typeof thrown !== 'object' || !constructor?.name || constructor.name === 'Object') return '_OTHER';
    return constructor.name === 'Error' && typeof name === 'string' && name ? name : constructor.name;
  } catch {
    // A getter threw.
    return '_OTHER';
  }
}

function operationAttributes(operation: 'send' | 'process', stream: string, group?: string): Api.Attributes {
  return {
    ...messagingAttributes(stream, group),
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
  };
}
