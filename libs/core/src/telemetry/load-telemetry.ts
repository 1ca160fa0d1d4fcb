import type { Engine } from '../engine.js';
import { OpenTelemetry } from './open-telemetry.js';
import { noTelemetry, type Telemetry } from './telemetry.js';

/** OpenTelemetry is an optional peer, and costs nothing where it is not installed. */
export async function loadTelemetry(engine: Engine): Promise<Telemetry> {
  const api = await import('@opentelemetry/api').catch(() => undefined);
  return api ? new OpenTelemetry(api, engine) : noTelemetry;
}
