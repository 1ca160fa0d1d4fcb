import { type ExecutionContext, ForbiddenException, type PipeTransform, type Type } from '@nestjs/common';
import { FILTER_CATCH_EXCEPTIONS } from '@nestjs/common/constants.js';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import type { DiscardError } from '../../../core/src/index.js';
import type { Enhancers } from './enhancers.js';
import type { Callback } from './host.js';
import { LateCommit } from './late-commit.js';
import type { Parameter } from './parameters.js';
import { toRefusal } from './refusal.js';
import { type Abortable, outcomeOf } from './result.js';

/** What `context.getType()` says in an enhancer of a handler. `context.getArgByIndex(0)` is the message. */
export const KANTHORQ_CONTEXT_TYPE = 'kanthorq';
export type KanthorQContextType = typeof KANTHORQ_CONTEXT_TYPE | 'http' | 'ws' | 'rpc';

/** A handler with all of its instances made. */
export interface Target extends Enhancers {
  type: Type;
  instance: object;
  method: string | symbol;
  callback: Callback;
  parameters: (Omit<Parameter, 'pipes'> & { pipes: PipeTransform[] })[];
}

/** How one kind of message meets its handler. */
export interface Binding<Item> {
  bodyOf(message: Item): unknown;
  /** What a parameter without a decorator is given. Default: the message. */
  argumentOf?(message: Item): unknown;
  /** Runs around the method itself, inside its enhancers. */
  around?: (messages: Item[], call: () => unknown) => unknown;
  /** Whether `around` stores the result that it is given. */
  keepsResult?: boolean;
  /** Set for a batch handler. It fails one message, so that the others go on. */
  reject?: (message: Item, error: unknown) => Promise<void>;
}

const interceptorsConsumer = new InterceptorsConsumer();

/** One call of a handler through its enhancers, in Nest's order: guards, interceptors, pipes, filters. */
export class EnhancedCall<Item extends Abortable> {
  /** Filters see what a guard or a pipe threw. Only then does it become the reason for a discard. */
  private readonly refusals = new Map<unknown, DiscardError | undefined>();
  private readonly lateCommit: LateCommit | undefined;

  constructor(
    private readonly target: Target,
    private readonly binding: Binding<Item>,
  ) {
    if (binding.keepsResult && target.interceptors.length > 0) this.lateCommit = new LateCommit();
  }

  /** Returns the handler's result, as its interceptors have left it. */
  async run(messages: Item[]): Promise<unknown> {
    const { interceptors, instance, callback } = this.target;
    try {
      const allowed = [...(await this.each(messages, (message) => this.guard(message))).keys()];
      if (allowed.length === 0) return undefined;
      const args = [this.shape(allowed)];
      const next = (): Promise<unknown> => this.invoke(allowed);
      const result = await outcomeOf(
        interceptorsConsumer.intercept(interceptors, args, instance, callback, next, KANTHORQ_CONTEXT_TYPE),
      );
      await this.lateCommit?.commit(result);
      return result;
    } catch (error) {
      await this.lateCommit?.rollBack(error);
      throw await this.filter(error, this.shape(messages));
    }
  }

  private async invoke(allowed: Item[]): Promise<unknown> {
    const { binding, target } = this;
    const values = await this.each(allowed, (message) => this.transform(message));
    const messages = [...values.keys()];
    if (messages.length === 0) return undefined;

    const whole = this.shape(
      messages.map((message) => (binding.argumentOf ? binding.argumentOf(message) : message)),
    );
    const length = Math.max(1, target.callback.length, ...target.parameters.map(({ index }) => index + 1));
    const args = Array.from({ length }, () => whole);
    for (const [place, { index }] of target.parameters.entries())
      args[index] = this.shape([...values.values()].map((row) => row[place]));

    const method = Reflect.get(target.instance, target.method) as Callback;
    const call = (): unknown => outcomeOf(method.apply(target.instance, args), messages);
    const { around } = binding;
    if (!around) return call();
    return this.lateCommit?.open((work) => around(messages, work), call) ?? around(messages, call);
  }

  /** Guards and pipes judge a batch one message at a time. */
  private async each<Value>(
    messages: Item[],
    step: (message: Item) => Promise<Value>,
  ): Promise<Map<Item, Value>> {
    const passed = new Map<Item, Value>();
    for (const message of messages) {
      try {
        passed.set(message, await step(message));
      } catch (error) {
        if (!this.binding.reject) throw error;
        await this.binding.reject(message, await this.filter(error, message));
      }
    }
    return passed;
  }

  private async guard(message: Item): Promise<void> {
    for (const guard of this.target.guards) {
      try {
        if (!(await outcomeOf(guard.canActivate(this.context(message))))) throw new ForbiddenException();
      } catch (error) {
        throw this.noteRefusal(error, `Denied by ${guard.constructor.name}`);
      }
    }
  }

  private async transform(message: Item): Promise<unknown[]> {
    const values: unknown[] = [];
    for (const parameter of this.target.parameters) {
      try {
        let value: unknown = await parameter.extract(this.context(message), this.binding.bodyOf(message));
        for (const pipe of [...this.target.pipes, ...parameter.pipes])
          value = await pipe.transform(value, parameter.metadata);
        values.push(value);
      } catch (error) {
        throw this.noteRefusal(error, 'Invalid message');
      }
    }
    return values;
  }

  /** Returns the error that counts. A filter can replace it by throwing, but returning does not swallow it. */
  private async filter(error: unknown, argument: unknown): Promise<unknown> {
    const filter = this.target.filters.findLast(({ constructor }) => {
      const types = (Reflect.getMetadata(FILTER_CATCH_EXCEPTIONS, constructor) ?? []) as Type[];
      return types.length === 0 || types.some((type) => error instanceof type);
    });
    let final = error;
    try {
      await outcomeOf(filter?.catch(error, this.context(argument)));
    } catch (replacement) {
      final = replacement;
    }
    return this.refusals.get(final) ?? final;
  }

  private noteRefusal(error: unknown, verdict: string): unknown {
    this.refusals.set(error, toRefusal(error, verdict));
    return error;
  }

  private shape(values: unknown[]): unknown {
    return this.binding.reject ? values : values[0];
  }

  private context(argument: unknown): ExecutionContext {
    const context = new ExecutionContextHost([argument], this.target.type, this.target.callback);
    context.setType(KANTHORQ_CONTEXT_TYPE);
    return context;
  }
}
