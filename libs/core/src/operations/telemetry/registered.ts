// What an SDK has registered. All copies of OpenTelemetry's API 1.x meet in one global, and reading it there
// needs no import of the optional package, which a bundler would report as missing or fail to include.
import type * as Api from '@opentelemetry/api';
import { OTEL_REGISTRY } from '../../database/connections/untraced.js';

export interface Registered {
  trace?: Api.TracerProvider;
  metrics?: Api.MeterProvider;
  context?: Api.ContextManager;
  propagation?: Api.TextMapPropagator;
}

export const SpanKind = { producer: 3 as Api.SpanKind, consumer: 4 as Api.SpanKind };
export const STATUS_ERROR = 2 as Api.SpanStatusCode;

const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

/** Undefined while there is neither a tracer nor a meter. Either may come, or be replaced, at any time. */
export function registered(): Registered | undefined {
  const found = (globalThis as Record<symbol, Registered | undefined>)[OTEL_REGISTRY];
  return found?.trace || found?.metrics ? found : undefined;
}

function contextOf(values: ReadonlyMap<symbol, unknown>): Api.Context {
  const setValue = (key: symbol, value: unknown): Api.Context => contextOf(new Map(values).set(key, value));
  return { getValue: (key) => values.get(key), setValue, deleteValue: (key) => setValue(key, undefined) };
}

export const EMPTY_CONTEXT: Api.Context = contextOf(new Map());

export function withSpan(
  context: Api.Context,
  span: Pick<Api.Span, 'spanContext' | 'isRecording'>,
): Api.Context {
  return context.setValue(SPAN, span);
}

export function spanContextIn(context: Api.Context): Api.SpanContext | undefined {
  return (context.getValue(SPAN) as Api.Span | undefined)?.spanContext();
}
