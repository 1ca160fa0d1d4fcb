import type { Body } from '../events.js';

/** Per consumer, 1 at the number of each event that it handled. */
export type Seen = Uint8Array[];

/** Remembers which events a worker handled, at a byte each. */
export class Tally {
  readonly seen: Seen;
  distinct: number = 0;
  repeated: number = 0;
  outOfOrder: number = 0;
  private readonly lastOfKey: Map<number, number> = new Map();

  constructor(
    consumers: number,
    events: number,
    private readonly ordered: boolean,
  ) {
    this.seen = Array.from({ length: consumers }, () => new Uint8Array(events));
  }

  record({ n, key }: Pick<Body, 'n' | 'key'>, consumer: number): void {
    const seen = this.seen[consumer];
    if (seen?.[n] === undefined)
      throw new Error(`Consumer ${consumer} got event ${n}, which was never sent.`);
    if (seen[n]) {
      this.repeated++;
      return;
    }
    seen[n] = 1;
    this.distinct++;
    if (!this.ordered) return;
    if (n < (this.lastOfKey.get(key) ?? -1)) this.outOfOrder++;
    this.lastOfKey.set(key, n);
  }
}

/** Throws unless the workers between them handled exactly the wanted events, for every consumer. */
export function checkHandled(workers: Seen[], wanted: (n: number) => boolean): void {
  for (const [consumer, { length }] of workers[0]!.entries()) {
    for (let n = 0; n < length; n++) {
      const handled = workers.some((seen) => seen[consumer]![n] === 1);
      if (handled === wanted(n)) continue;
      const fault = handled ? 'handled, against its filter,' : 'never handled';
      throw new Error(`Consumer ${consumer} ${fault} event ${n}.`);
    }
  }
}
