export interface Body {
  /** Numbers the events of a measurement from 0. */
  n: number;
  key: number;
  /** `now()` just before the send. */
  sentAt: number;
  customer: string;
  currency: string;
  total: number;
  note: string;
}

export interface BenchEvent {
  subject: string;
  key?: string;
  body: Body;
}

/** How a measurement's events differ from plain ones. */
export interface Shape {
  /** Spreads the events over this many keys, in turn. */
  keys?: number;
  /** How many events in a row share a key. */
  keyRun?: number;
  /** The last of every so many events has the rare subject. */
  rareEvery?: number;
  /** Pads the body by this many bytes. */
  padding?: number;
}

export const SUBJECT: string = 'order.created';
export const RARE_SUBJECT: string = 'order.disputed';

// Brings a body's JSON to about 220 bytes.
const NOTE: string =
  'Leave the parcel with the neighbour at number 12 if nobody answers, and ring twice: the bell is quiet. Thank you';

/** Milliseconds on the machine's monotonic clock, which all processes share. */
export function now(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

export function isRare(n: number, { rareEvery }: Shape): boolean {
  return rareEvery !== undefined && n % rareEvery === rareEvery - 1;
}

export function makeEvent(n: number, shape: Shape): BenchEvent {
  const key = shape.keys ? Math.floor(n / (shape.keyRun ?? 1)) % shape.keys : 0;
  return {
    subject: isRare(n, shape) ? RARE_SUBJECT : SUBJECT,
    key: shape.keys ? `order-${key}` : undefined,
    body: {
      n,
      key,
      sentAt: now(),
      customer: `customer-${100_000 + (n % 9973)}`,
      currency: 'EUR',
      total: 1000 + (n % 8999),
      note: shape.padding ? NOTE.padEnd(shape.padding, NOTE) : NOTE,
    },
  };
}
