interface Context {
  setValue(key: symbol, value: unknown): Context;
}

interface ContextManager {
  active(): Context;
  with<Result>(context: Context, work: () => Result): Result;
}

/** Where every copy of OpenTelemetry's API keeps what an SDK has registered. */
export const OTEL_REGISTRY: symbol = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/**
 * Keeps OpenTelemetry's instrumentations of pg and net from making spans of `work`, or each poll would be a trace.
 * It goes without the API's package, because it must also hold with `telemetry: false`.
 */
export function untraced<Result>(work: () => Result): Result {
  const registry = (globalThis as Record<symbol, { context?: ContextManager } | undefined>)[OTEL_REGISTRY];
  const manager = registry?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), work) : work();
}
