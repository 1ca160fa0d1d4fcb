// Carries a trace in an event's metadata. `traceparent` works whichever propagator the app has, or if it has none.
import type * as Api from '@opentelemetry/api';
import type { Metadata } from '../../events/event.js';
import { EMPTY_CONTEXT, type Registered, spanContextIn, withSpan } from './registered.js';

/** Ids of all zeros are those of a span that is not one. */
const TRACEPARENT = /^00-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})$/i;

/** Metadata is any JSON, and propagators expect text. */
const TEXT_ONLY: Api.TextMapGetter<Metadata> & Api.TextMapSetter<Metadata> = {
  keys: Object.keys,
  get: (metadata, key) => (typeof metadata[key] === 'string' ? metadata[key] : undefined),
  set: (metadata, key, value) => void (metadata[key] = value),
};

export function inject(sdk: Registered, context: Api.Context): Metadata | undefined {
  const span = spanContextIn(context);
  if (!span) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, '0')}`;
  if (!TRACEPARENT.test(traceparent)) return undefined;
  const carrier = { traceparent };
  sdk.propagation?.inject(context, carrier, TEXT_ONLY);
  return carrier;
}

export function extract(sdk: Registered, metadata: Metadata): Api.Context {
  const extracted = sdk.propagation?.extract(EMPTY_CONTEXT, metadata, TEXT_ONLY) ?? EMPTY_CONTEXT;
  const [, traceId, spanId, flags = ''] =
    TRACEPARENT.exec(String(TEXT_ONLY.get(metadata, 'traceparent'))) ?? [];
  if (spanContextIn(extracted) || !traceId || !spanId) return extracted;
  const sender = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
  return withSpan(extracted, { spanContext: () => sender, isRecording: () => false });
}
