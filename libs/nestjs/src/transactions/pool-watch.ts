import type { KanthorQLogger } from '../../../core/src/index.js';
import { detached } from '../../../core/src/internal.js';
import type { TransactionSource } from './transaction-source.js';

const INTERVAL = 250;
/** This many looks in a row must find the pool exhausted. */
const LOOKS = 6;
const REPEAT_AFTER = 10 * 60_000;

/** Says in the log when handlers keep the app's pool exhausted. It looks only while some are running. */
export class PoolWatch {
  /** The calls that have no connection yet, oldest first. */
  private readonly waiting = new Set<{ since: number }>();
  private calls = 0;
  private timer: NodeJS.Timeout | undefined;
  private looks = 0;
  private warnedAt = -Infinity;

  constructor(private readonly logger: KanthorQLogger) {}

  /** Follows one call, from its wait for a connection to its end. */
  enter(source: TransactionSource): { connected(): void; leave(): void } {
    const call = { since: performance.now() };
    this.calls++;
    this.waiting.add(call);
    this.timer ??= detached(() => setInterval(() => this.look(source), INTERVAL).unref());
    return {
      connected: () => void this.waiting.delete(call),
      leave: () => {
        this.waiting.delete(call);
        this.calls--;
      },
    };
  }

  private look(source: TransactionSource): void {
    const now = performance.now();
    const [oldest] = this.waiting;
    const exhausted = source.exhausted || (oldest !== undefined && now - oldest.since > INTERVAL);
    this.looks = this.calls > 0 && exhausted ? this.looks + 1 : 0;
    if (this.calls === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
    }
    if (this.looks < LOOKS || now - this.warnedAt < REPEAT_AFTER) return;
    this.warnedAt = now;
    this.logger.warn(
      `The app's connection pool is exhausted: transactional handlers hold ${this.calls - this.waiting.size} of ` +
        `its connections, and ${this.waiting.size} more wait for one. The app's own queries may be waiting too. ` +
        "Raise the pool's size (poolSize in TypeORM), or lower the handlers' concurrency.",
    );
  }
}
