import type { Metadata } from '../events/event.js';

export interface SendOperation {
  stream: string;
  count: number;
}

export interface ProcessOperation {
  stream: string;
  /** The consumer or subscription. */
  group: string;
  events: readonly { id: string; subject: string; metadata: Metadata }[];
  /** One that has been nacked by the time that the handler returns fails the operation. */
  deliveries?: readonly { readonly nacked?: { error: unknown } }[];
}

/** Where tracing and metrics wrap the engine's work. */
export interface Telemetry {
  /** `work` gets the metadata that carries the trace, and returns the ids of what it stored. */
  send(operation: SendOperation, work: (trace: Metadata | undefined) => Promise<string[]>): Promise<string[]>;
  process<Result>(operation: ProcessOperation, work: () => Result): Result;
  close(): void;
}

export const noTelemetry: Telemetry = {
  send: (_, work) => work(undefined),
  process: (_, work) => work(),
  close: () => {},
};
