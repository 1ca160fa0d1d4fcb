import { hasCode } from '../../database/connections/failures.js';
import type { Engine } from '../../runtime/engine.js';
import { Semaphore } from '../../support/async.js';
import { detached } from '../../support/detached.js';
import { perOwner } from '../../support/per-owner.js';
import type { Positions } from './positions.js';

interface Release {
  positions: Positions;
  token: string;
  partition: number | undefined;
}

const RETRY_INTERVAL = 500;

/**
 * The claims that this process has yet to give up. Nobody else can take them while it lives, so one that
 * meets an outage or an open transaction is tried again until it is gone.
 */
export class Releases {
  static readonly of = perOwner((engine: Engine): Releases => new Releases(engine));

  private readonly pending = new Set<Release>();
  private readonly turn = new Semaphore(1);
  private timer: NodeJS.Timeout | undefined;

  private constructor(private readonly engine: Engine) {}

  add(release: Release): Promise<void> {
    this.pending.add(release);
    return this.flush();
  }

  /** Tries each once. It never rejects. */
  flush(): Promise<void> {
    return this.turn.run(async () => {
      clearTimeout(this.timer);
      try {
        for (const release of [...this.pending]) await this.attempt(release);
      } catch (error) {
        // The claims of a closed engine went with its heartbeat.
        if (hasCode(error, 'CLOSED')) this.pending.clear();
      }
      if (this.pending.size > 0)
        this.timer = detached(() => setTimeout(() => void this.flush(), RETRY_INTERVAL).unref());
    });
  }

  private async attempt(release: Release): Promise<void> {
    const { db, wakeups } = this.engine;
    const { positions, token, partition } = release;
    const [, left] = await db.transaction(positions.release(token, partition), {
      share: 'background',
      repeatable: true,
    });
    if (left?.count) return;
    this.pending.delete(release);
    wakeups.wake(positions.topic);
  }
}
