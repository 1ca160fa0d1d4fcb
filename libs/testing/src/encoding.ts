import type { ConnectOptions, KanthorQEvent, Metadata } from '../../core/src/index.js';
import { type EncodedEvent, resolveSettings, type Settings } from '../../core/src/internal.js';

/** The engine's settings, for checking and encoding events. Nothing connects with them. */
export function encodingSettings(options: Partial<ConnectOptions> = {}): Settings {
  return resolveSettings({ ...options, connection: {} });
}

/** The event as a handler would get it. */
export function toReceived(encoded: EncodedEvent, body: unknown): KanthorQEvent {
  return {
    id: encoded.id,
    subject: encoded.subject,
    body,
    rawBody: encoded.body,
    metadata: JSON.parse(encoded.metadata) as Metadata,
    key: encoded.key ?? undefined,
    createdAt: Date.now(),
  };
}
