import type { Role } from '../consumers/subscribe-options.js';

/** The places where a subscriber finds work, by the role that looks there. */
const SOURCES = {
  primary: ['keys', 'available', 'log'],
  retry: ['retryable'],
  visibility: ['timedOut', 'isolated'],
} as const satisfies Record<Role, readonly string[]>;

/** Every role sees to these, which start no handler: claims that lapsed, a pause that ends, reserved places, and unwanted tasks that hold keys. */
export const UPKEEP = ['lapsed', 'pauseEnd', 'reserved', 'unwanted'] as const;

export type Source = (typeof SOURCES)[Role][number] | (typeof UPKEEP)[number];

/** When each source is next worth a query. A subscriber that expects nothing asks nothing. */
export class WorkSources {
  private readonly readyAt = new Map<Source, number>();

  constructor(
    roles: readonly Role[],
    private readonly onChange: () => void,
  ) {
    for (const source of [...UPKEEP, ...roles.flatMap((role) => SOURCES[role])])
      this.readyAt.set(source, Infinity);
  }

  has(source: Source): boolean {
    return this.readyAt.has(source);
  }

  /** Ignores the sources of other roles. A null delay means that there is nothing to expect. */
  expect(source: Source, delay: number | null = 0): void {
    if (delay === null) return;
    const time = delay > 0 ? performance.now() + delay : 0;
    if (time >= (this.readyAt.get(source) ?? -1)) return;
    this.readyAt.set(source, time);
    this.onChange();
  }

  /** Takes the first source that is ready and sends it to the back, so that none starves the others. */
  take(among?: readonly Source[]): Source | undefined {
    const time = performance.now();
    for (const [source, readyAt] of this.readyAt) {
      if (readyAt > time || (among && !among.includes(source))) continue;
      this.readyAt.delete(source);
      this.readyAt.set(source, Infinity);
      return source;
    }
    return undefined;
  }

  /** Milliseconds until a source is ready. */
  nextIn(among?: readonly Source[]): number {
    const times = among ? among.map((source) => this.readyAt.get(source) ?? Infinity) : this.readyAt.values();
    return Math.max(0, Math.ceil(Math.min(...times) - performance.now()));
  }
}
