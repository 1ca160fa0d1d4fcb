import { reconnectDelay } from './async.js';
import { detached } from './detached.js';
import { isOutage } from './errors.js';
import type { KanthorQLogger } from './logger.js';
import { MAX_TIMER } from './rules.js';
import { messageOf } from './text.js';

/**
 * Runs `step` until stopped. A step returns how long to rest (Infinity: until woken), and `wake`
 * cuts a rest short. A wake during a step is not lost. A step that throws is tried again after a pause.
 */
export class Loop {
  private running: Promise<void> | undefined;
  private stopped = false;
  private woken = false;
  private failures = 0;
  private interrupt: (() => void) | undefined;

  constructor(
    private readonly name: string,
    private readonly logger: KanthorQLogger,
    private readonly step: () => Promise<number>,
    /** An incidental loop does not keep the process alive. */
    private readonly options: { incidental?: boolean } = {},
  ) {}

  start(delay = 0): void {
    this.running ??= detached(() => this.run(delay));
  }

  wake(): void {
    this.woken = true;
    // A stream of wake-ups must not turn a failing step into a busy loop.
    if (this.failures === 0) this.interrupt?.();
  }

  /** Resolves when the step under way has ended. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.interrupt?.();
    await this.running;
  }

  private async run(delay: number): Promise<void> {
    if (delay > 0) await this.rest(delay);
    while (!this.stopped) {
      this.woken = false;
      let pause: number;
      try {
        pause = await this.step();
        this.failures = 0;
        if (this.woken) pause = 0;
      } catch (error) {
        if (this.failures === 0 && !this.stopped) logFailure(this.logger, this.name, error);
        pause = reconnectDelay(++this.failures);
      }
      if (pause > 0 && !this.stopped) await this.rest(pause);
    }
  }

  private rest(duration: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.interrupt = undefined;
        resolve();
      };
      const timer = duration === Infinity ? undefined : setTimeout(end, Math.min(duration, MAX_TIMER));
      if (this.options.incidental) timer?.unref();
      this.interrupt = end;
    });
  }
}

/** An outage is logged once, by the pool, and not by each of the loops that it interrupts. */
export function logFailure(logger: KanthorQLogger, name: string, error: unknown): void {
  if (isOutage(error)) return;
  logger.error(`${name} failed, and will be tried again: ${messageOf(error)}`);
}
