import type { ConnectionChange } from '../database/connections/database.js';
import { KanthorQError } from '../support/errors.js';
import type { Failure } from '../support/failure.js';
import type { KanthorQLogger } from '../support/logger.js';
import { messageOf, quote } from '../support/text.js';

export interface TaskCompleted {
  consumer: string;
  stream: string;
  eventId: string;
  subject: string;
  attemptCount: number;
  /** How long it waited from when it was due until its handler started. Only a first delivery has it. */
  waitTime?: number;
  /** How long its handler ran. */
  runTime?: number;
}

export interface TaskDiscarded extends TaskCompleted {
  error: Failure;
}

export interface TaskRetried extends TaskDiscarded {
  /** How long the task waits for its next delivery. */
  delay: number;
}

/** Task hooks fire in the process that stored the outcome, after it is stored. */
export interface HookEvents {
  completed: TaskCompleted;
  retried: TaskRetried;
  discarded: TaskDiscarded;
  connection: ConnectionChange;
}

export type HookListener<Name extends keyof HookEvents> = (event: HookEvents[Name]) => unknown;

export class Hooks {
  private readonly listeners: { [Name in keyof HookEvents]: Set<HookListener<Name>> } = {
    completed: new Set(),
    retried: new Set(),
    discarded: new Set(),
    connection: new Set(),
  };

  constructor(private readonly logger: KanthorQLogger) {}

  on<Name extends keyof HookEvents>(name: Name, listener: HookListener<Name>): () => void {
    if (!Object.hasOwn(this.listeners, name) || typeof listener !== 'function') {
      const names = Object.keys(this.listeners).join(', ');
      throw new KanthorQError(
        'INVALID_OPTION',
        `Cannot listen to ${quote(name)}: give one of ${names}, and a function.`,
      );
    }
    this.listeners[name].add(listener);
    return () => void this.listeners[name].delete(listener);
  }

  /** A listener that fails is logged, and disturbs neither the engine nor other listeners. */
  emit<Name extends keyof HookEvents>(name: Name, event: HookEvents[Name]): void {
    for (const listener of this.listeners[name]) {
      try {
        const result = listener(event);
        if (result) Promise.resolve(result).catch((error: unknown) => this.report(name, error));
      } catch (error) {
        this.report(name, error);
      }
    }
  }

  private report(name: string, error: unknown): void {
    this.logger.error(`A "${name}" listener failed: ${messageOf(error)}`);
  }
}
