export type Role = 'primary' | 'retry' | 'visibility';

/** The places where a subscriber finds work, by the role that looks there. */
const SOURCES = {
  primary: ['keys', 'available', 'log'],
  retry: ['retryable'],
  visibility: ['timedOut', 'suspect'],
} as const satisfies Record<Role, readonly string[]>;

/** Every role sweeps for `lapsed` claims, which only marks their tasks for the visibility role. */
export type Source = (typeof SOURCES)[Role][number] | 'lapsed';

/** When each source is next worth a query. A subscriber with nothing on its agenda asks nothing. */
export class Agenda {
  private readonly readyAt = new Map<Source, number>([['lapsed', Infinity]]);

  constructor(
    roles: readonly Role[],
    private readonly onChange: () => void,
  ) {
    for (const role of roles) for (const source of SOURCES[role]) this.readyAt.set(source, Infinity);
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
  take(only?: Source): Source | undefined {
    const time = performance.now();
    for (const [source, readyAt] of this.readyAt) {
      if (readyAt > time || (only && source !== only)) continue;
      this.readyAt.delete(source);
      this.readyAt.set(source, Infinity);
      return source;
    }
    return undefined;
  }

  /** Milliseconds until a source is ready. */
  get nextIn(): number {
    return Math.max(0, Math.ceil(Math.min(...this.readyAt.values()) - performance.now()));
  }
}
