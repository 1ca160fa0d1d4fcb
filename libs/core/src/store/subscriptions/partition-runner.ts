import type { KanthorQLogger } from '../../support/logger.js';
import { Loop } from '../../support/loop.js';
import type { PartitionClaim } from './partition-claim.js';

export interface PartitionPorts {
  /** How many messages the partition has. */
  head(): number;
  /** Handles one batch. Returns how long to wait before a retry, if a message has failed. */
  takeTurn(goOn: () => boolean): Promise<number | undefined>;
  /** It has come to rest, or has given up its claim. */
  changed(): void;
}

/** Keeps one claimed partition up to date, until it is retired or loses its claim. */
export class PartitionRunner {
  /** It has nothing to do for now: it has caught up, or waits for a retry. */
  resting = false;
  /** Set once it is giving up its claim. Resolves when it has. */
  retired: Promise<void> | undefined;
  done = false;
  private readonly loop: Loop;
  private retryAt = 0;
  /** A retry has been asked for, and has not ended yet. */
  private owesRetry = false;
  /** The database failed during the last turn, which may have left its position unstored. */
  private interrupted = false;

  constructor(
    readonly claim: PartitionClaim,
    name: string,
    logger: KanthorQLogger,
    private readonly ports: PartitionPorts,
  ) {
    this.loop = new Loop(`Partition ${claim.partition} of ${name}`, logger, () => this.step());
  }

  /** Nothing is to be gained by waiting for it. A short backoff may never let it rest. */
  get settled(): boolean {
    return !this.retired && (this.resting || (this.claim.hopeless && !this.owesRetry));
  }

  start(): void {
    this.loop.start();
    if (this.claim.ended) void this.retire();
    this.claim.signal.addEventListener('abort', () => void this.retire());
  }

  wake({ retryNow = false }: { retryNow?: boolean } = {}): void {
    if (retryNow) this.retryAt = 0;
    if (this.claim.next >= this.ports.head()) return;
    this.owesRetry ||= retryNow;
    this.resting = false;
    this.loop.wake();
  }

  /** Lets the running handler finish, and gives the partition up. */
  retire(): Promise<void> {
    return (this.retired ??= this.loop
      .stop()
      .then(() => this.claim.release())
      .then(() => {
        this.done = true;
        this.ports.changed();
      }));
  }

  private async step(): Promise<number> {
    const wait = this.retryAt - performance.now();
    if (wait > 0 || (this.claim.next >= this.ports.head() && !this.interrupted)) {
      this.resting = true;
      this.ports.changed();
      return wait > 0 ? wait : Infinity;
    }
    this.resting = false;
    this.interrupted = true;
    const owed = this.owesRetry;
    const delay = await this.ports.takeTurn(() => !this.retired);
    this.interrupted = false;
    if (owed) this.owesRetry = false;
    if (delay !== undefined && !this.owesRetry) this.retryAt = performance.now() + delay;
    this.ports.changed();
    return 0;
  }
}
