import { MAX_TIMER } from './rules.js';

export interface Deferred<Value> {
  promise: Promise<Value>;
  resolve: (value: Value) => void;
  reject: (error: unknown) => void;
}

export function deferred<Value = void>(): Deferred<Value> {
  const result = {} as Deferred<Value>;
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** Whether `promise` settled within `timeout`. It leaves no timer behind. */
export function settlesWithin(promise: Promise<unknown>, timeout: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.min(timeout, MAX_TIMER), false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

export function isPromiseLike<Value>(value: Value | PromiseLike<Value>): value is PromiseLike<Value> {
  return typeof (value as PromiseLike<Value> | undefined)?.then === 'function';
}

/** The wait before trying the database again: quick at first, then every two seconds or so. */
export function reconnectDelay(failures: number): number {
  return Math.min(25 * 2 ** failures, 2000) * (0.75 + Math.random() / 2);
}

/** Lets a fixed number of jobs run at once, and the others in the order that they came. */
export class Semaphore {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/** Runs the jobs of one key one after another, and those of different keys side by side. */
export class Lines {
  private readonly last = new Map<string, Promise<unknown>>();

  async run<Result>(key: string, job: () => Promise<Result>): Promise<Result> {
    const turn = this.last.get(key)?.then(job, job) ?? job();
    this.last.set(key, turn);
    try {
      return await turn;
    } finally {
      if (this.last.get(key) === turn) this.last.delete(key);
    }
  }
}

/** Waits for something to become true, which its owner looks at whenever it may have. */
export class Condition {
  private readonly waiting = new Map<() => boolean, () => void>();

  until(test: () => boolean): Promise<void> {
    return test() ? Promise.resolve() : new Promise((resolve) => void this.waiting.set(test, resolve));
  }

  check(): void {
    for (const [test, resolve] of this.waiting) {
      if (!test()) continue;
      this.waiting.delete(test);
      resolve();
    }
  }
}
