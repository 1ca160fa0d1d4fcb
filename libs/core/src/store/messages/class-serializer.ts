import { aSubject } from '../../events/subject.js';
import { KanthorQError } from '../../support/errors.js';
import { aDate, aFunction, aName, anObject, check, checkOptions } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import type { MessageClass, MessageSerializer, SerializedMessage } from './serializer.js';
import { TaggedJson } from './tagged-json.js';

export interface ClassSerializerOptions {
  /** Former names of types and nested classes, each with its current name. */
  aliases?: Record<string, string>;
  /** Classes whose instances occur inside messages, by the name under which they are stored. */
  nested?: Record<string, MessageClass<object>>;
  /** The property that holds a message's id, if it has one. Default `messageId`. */
  idProperty?: string;
  /** The property that holds a message's own time as a Date, if it has one. Default `happenedAt`. */
  timeProperty?: string;
}

type InstanceOf<Classes> = {
  [Type in keyof Classes]: Classes[Type] extends MessageClass<infer M> ? M : never;
}[keyof Classes];

/** For messages that are instances of registered classes. It restores them without calling their constructors. */
export class ClassSerializer<
  Classes extends Record<string, MessageClass<object>>,
> implements MessageSerializer<InstanceOf<Classes>> {
  readonly #classes = new Map<string, MessageClass>();
  readonly #types = new Map<unknown, string>();
  readonly #json: TaggedJson;
  readonly #idProperty: string;
  readonly #timeProperty: string;

  /** `classes` maps each type to its class. */
  constructor(classes: Classes, options: ClassSerializerOptions = {}) {
    check('The classes of a ClassSerializer', classes, anObject);
    checkOptions('ClassSerializer', options, {
      aliases: anObject,
      nested: anObject,
      idProperty: aName,
      timeProperty: aName,
    });
    const named = new Map<string, MessageClass>();
    const names = new Map<unknown, string>();
    for (const [name, type] of [...Object.entries(classes), ...Object.entries(options.nested ?? {})]) {
      check(`The class of ${quote(name)}`, type, aFunction);
      if (named.has(name) || names.has(type.prototype)) {
        throw refusal(`${quote(name)} or its class is registered twice. List a former name under "aliases".`);
      }
      named.set(name, type);
      names.set(type.prototype, name);
    }
    for (const [name, type] of Object.entries(classes)) {
      check('The type of a message', name, aSubject);
      this.#classes.set(name, type);
      this.#types.set(type.prototype, name);
    }
    for (const [alias, name] of Object.entries(options.aliases ?? {})) {
      const type = named.get(name);
      if (!type || named.has(alias)) {
        throw refusal(
          `The alias ${quote(alias)} must be a name that is no longer in use, and point to one that is.`,
        );
      }
      named.set(alias, type);
      if (this.#classes.has(name)) this.#classes.set(alias, type);
    }
    this.#json = new TaggedJson(named, names);
    this.#idProperty = options.idProperty ?? 'messageId';
    this.#timeProperty = options.timeProperty ?? 'happenedAt';
  }

  serialize(message: InstanceOf<Classes>): SerializedMessage {
    const fields = Object(message) as Record<string, unknown>;
    const type = this.#types.get(Object.getPrototypeOf(fields));
    if (type === undefined) {
      throw new TypeError(
        `its class ${quote(fields.constructor?.name)} is not registered with the ClassSerializer`,
      );
    }
    const time = fields[this.#timeProperty];
    return {
      type,
      data: this.#json.encodeFields(fields),
      id: fields[this.#idProperty] as string | undefined,
      happenedAt: aDate.test(time) ? (time as Date) : undefined,
    };
  }

  deserialize({ type, data }: SerializedMessage): InstanceOf<Classes> {
    const messageClass = this.#classes.get(type);
    if (messageClass)
      return this.#json.decodeFields(data, messageClass.prototype as object) as InstanceOf<Classes>;
    throw new KanthorQError(
      'UNKNOWN_MESSAGE_TYPE',
      `No class is registered for the type ${quote(type)}. Register one with the ClassSerializer, or add an alias if it was renamed.`,
    );
  }

  typeOf(messageClass: MessageClass): string | undefined {
    return this.#types.get(messageClass.prototype);
  }

  classes(): ReadonlyMap<string, MessageClass> {
    return this.#classes;
  }
}

function refusal(message: string): KanthorQError {
  return new KanthorQError('INVALID_OPTION', message);
}
