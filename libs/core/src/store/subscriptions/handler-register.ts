import { aSubject } from '../../events/subject.js';
import { KanthorQError } from '../../support/errors.js';
import { aFunction, check, checkOptions, either, listOf, oneOf } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import type { MessageClass, MessageSerializer, SerializedMessage } from '../messages/serializer.js';
import type { StoredMessage } from '../messages/stored-message.js';
import type { SubscriptionMessage } from './subscription-message.js';

/** What a handler is given: the SubscriptionMessage (the default), the StoredMessage, or the bare message. */
export type HandlerArgument = 'subscription' | 'stored' | 'message';

type Selector<M> = (M extends { type: infer Type extends string } ? Type : string) | MessageClass<M>;

/** The members of the union `M` that a type or a class selects. */
export type MessageOfType<M, Selected> =
  Selected extends MessageClass<infer Instance>
    ? Instance
    : M extends { type: infer Type }
      ? Selected extends Type
        ? M
        : never
      : M;

type ArgumentOf<M, Argument> = Argument extends 'message'
  ? M
  : Argument extends 'stored'
    ? StoredMessage<M>
    : SubscriptionMessage<M>;

type Call = (message: SubscriptionMessage<unknown>) => unknown;

const aSelector = either(aSubject, { ...aFunction, expected: 'a class' });

/** A subscription's handlers, at most one for each message. Messages without a handler are passed over. */
export class MessageHandlerRegister<M = SerializedMessage> {
  readonly #byType = new Map<string, Call>();
  readonly #byClass: { type: MessageClass; call: Call }[] = [];
  #stored: { serializer: object; types: Set<string> } | undefined;

  /** Handles the messages of a type, of a class and its subclasses, or of any in a list of those. */
  on<const Selected extends Selector<M>, Argument extends HandlerArgument = 'subscription'>(
    type: Selected | readonly Selected[],
    handler: (message: ArgumentOf<MessageOfType<M, Selected>, NoInfer<Argument>>) => unknown,
    options: { argument?: Argument } = {},
  ): this {
    check('The type of a handler', type, either(aSelector, listOf(aSelector, 1)));
    check('The handler', handler, aFunction);
    checkOptions('on', options, { argument: oneOf('subscription', 'stored', 'message') });
    const given = handler as (message: unknown) => unknown;
    let call: Call = given;
    if (options.argument === 'stored') call = ({ storedMessage }) => given(storedMessage);
    if (options.argument === 'message') call = ({ storedMessage }) => given(storedMessage.message);
    for (const selector of [type].flat() as (string | MessageClass)[]) this.#add(selector, call);
    return this;
  }

  /** @internal */
  find(type: string, message: unknown): Call | undefined {
    return this.#byType.get(type) ?? this.#byClass.find((entry) => message instanceof entry.type)?.call;
  }

  /**
   * Only the serializer knows which type a class has, so that overlap shows when the two meet.
   * @internal
   */
  checkAgainst(serializer: MessageSerializer<M>): void {
    for (const { type } of this.#byClass) {
      const name = serializer.typeOf?.(type);
      if (name !== undefined && this.#byType.has(name)) throw overlap(type.name, name);
    }
  }

  /**
   * The types, as they are stored, that have a handler.
   * @internal
   */
  storedTypes(serializer: MessageSerializer<M>): ReadonlySet<string> {
    if (this.#stored?.serializer === serializer) return this.#stored.types;
    const types = new Set(this.#byType.keys());
    for (const { type } of this.#byClass) {
      const name = serializer.typeOf?.(type);
      if (name !== undefined) types.add(name);
    }
    for (const [name, type] of serializer.classes?.() ?? []) {
      const instance: unknown = Object.create(type.prototype as object);
      if (this.find(serializer.typeOf?.(type) ?? name, instance)) types.add(name);
    }
    this.#stored = { serializer, types };
    return types;
  }

  /**
   * Whether one of its classes is there only for its subclasses, of which a later deploy may have more.
   * @internal
   */
  hasBaseClass(serializer: MessageSerializer<M>): boolean {
    return this.#byClass.some(({ type }) => serializer.typeOf?.(type) === undefined);
  }

  #add(selector: string | MessageClass, call: Call): void {
    this.#stored = undefined;
    if (typeof selector === 'string') {
      if (this.#byType.has(selector)) throw overlap(selector, selector);
      this.#byType.set(selector, call);
      return;
    }
    const related = this.#byClass.find(
      ({ type }) =>
        type === selector || selector.prototype instanceof type || type.prototype instanceof selector,
    );
    if (related) throw overlap(selector.name, related.type.name);
    this.#byClass.push({ type: selector, call });
  }
}

function overlap(one: string, other: string): KanthorQError {
  const problem =
    one === other
      ? `${quote(one)} has two handlers`
      : `The handlers of ${quote(one)} and ${quote(other)} overlap`;
  return new KanthorQError(
    'HANDLER_OVERLAP',
    `${problem}, and a message can have only one. Merge them, or use a second subscription.`,
  );
}
