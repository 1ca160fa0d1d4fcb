const brands = new WeakMap<object, symbol>();

/** The ESM and CommonJS builds may share a process, so `instanceof` checks a mark that both know. */
export function brand(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`nestjs-kanthorq.${name}`);
  brands.set(type, mark);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type.prototype, 'name', { value: name, writable: true, configurable: true });
}

/** The base of every error that this package throws. `code` is stable; the message is for people. */
export class KanthorQError extends Error {
  static {
    brand(this, 'KanthorQError');
  }

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    const mark = brands.get(this);
    if (!mark) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && mark in value;
  }
}

/** Throw it from a handler to discard the task without retries. */
export class DiscardError extends KanthorQError {
  static {
    brand(this, 'DiscardError');
  }

  constructor(message = 'Discarded by its handler.', options?: ErrorOptions) {
    super('DISCARD', message, options);
  }
}

/** The work belongs to somebody else by now. Let it propagate, so that the transaction rolls back. */
export class ClaimLostError extends KanthorQError {
  static {
    brand(this, 'ClaimLostError');
  }

  constructor(message: string, options?: ErrorOptions) {
    super('CLAIM_LOST', message, options);
  }
}

/** Whether a call failed only because the database is out of reach, or the engine has closed. */
export function isOutage(error: unknown): boolean {
  return (
    error instanceof KanthorQError && ['CONNECTION_FAILED', 'CONNECTION_LOST', 'CLOSED'].includes(error.code)
  );
}
