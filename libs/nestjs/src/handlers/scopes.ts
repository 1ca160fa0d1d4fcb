import { type ContextId, ContextIdFactory } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import type { KanthorQLogger } from '../../../core/src/index.js';
import { messageOf } from '../../../core/src/internal.js';
import { type HostMethod, moduleRefOf } from './host.js';

/** Messages that share one instance of each scoped provider. */
export interface Scope<Item> {
  contextId: ContextId;
  messages: Item[];
}

/** Gives messages their request scope, as Nest gives one to a request: through the app's ContextIdStrategy. */
export class Scopes<Item extends object> {
  private warned = false;

  constructor(
    private readonly handler: HostMethod,
    private readonly logger: KanthorQLogger,
  ) {}

  /** A batch is divided by durable tree, so that no message meets another tenant's providers. */
  divide(messages: Item[]): Scope<Item>[] {
    const scopes = new Map<ContextId | undefined, Scope<Item>>();
    for (const message of messages) {
      const contextId = this.contextOf(message);
      const parent = contextId.getParent?.({ token: this.handler.host.type, isTreeDurable: true });
      const tree = parent === contextId ? undefined : parent;
      const scope = scopes.get(tree) ?? { contextId, messages: [] };
      scopes.set(tree, scope);
      scope.messages.push(message);
    }
    return [...scopes.values()];
  }

  /** Makes `argument` the scope's REQUEST. As in Nest, a durable handler gets the strategy's payload instead. */
  enter(contextId: ContextId, argument: object): void {
    const { module, wrapper } = this.handler.host;
    const { payload } = contextId;
    // This is where ContextIdFactory.getByRequest looks.
    Object.defineProperty(argument, REQUEST_CONTEXT_ID, { value: contextId });
    const durable = payload !== undefined && wrapper.isDependencyTreeDurable();
    moduleRefOf(module).registerRequestByContextId(
      durable ? payload : Object.assign(argument, payload),
      contextId,
    );
  }

  private contextOf(message: Item): ContextId {
    try {
      return ContextIdFactory.getByRequest(message);
    } catch (error) {
      // Most strategies are written for HTTP, and read headers that a message lacks.
      if (!this.warned) {
        this.logger.warn(
          `The app's ContextIdStrategy failed on a message for ${this.handler.label} (${messageOf(error)}), so durable ` +
            'providers are made anew for it. Let attach() read the tenant from request.event when that is there.',
        );
      }
      this.warned = true;
      return ContextIdFactory.create();
    }
  }
}
