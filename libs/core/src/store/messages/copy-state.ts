// An `evolve` may change the state that it is given, so a load starts from a copy of `initial`.
import { types } from 'node:util';

/** A class with `#fields`, as written or as TypeScript, SWC and Babel compile it. */
const PRIVATE_FIELD = /\.#[\p{ID_Start}_$]|class_?private_?field/iu;
const copyable = new WeakMap<object, boolean>();

/** A deep copy that keeps classes. An object whose copy would not work is shared instead. */
export function copyState<State>(state: State): State {
  return copy(state, new Map()) as State;
}

function copy(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const known = copies.get(value);
  if (known) return known;
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value)) return structuredClone(value);
  const prototype = Object.getPrototypeOf(value) as object | null;
  const made = isCopyable(prototype) && !isEnumMember(value, prototype) && blankOf(value, prototype);
  if (!made) return value;
  copies.set(value, made);
  if (Array.isArray(value)) for (const item of value) (made as unknown[]).push(copy(item, copies));
  if (types.isSet(value)) for (const item of value) (made as Set<unknown>).add(copy(item, copies));
  if (types.isMap(value))
    for (const [key, item] of value)
      (made as Map<unknown, unknown>).set(copy(key, copies), copy(item, copies));
  for (const key of Array.isArray(value) ? [] : Reflect.ownKeys(value)) {
    const property = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    if ('value' in property) Object.assign(property, { value: copy(property.value, copies), writable: true });
    Object.defineProperty(made, key, { ...property, configurable: true });
  }
  if (!isConstant(value, made)) return Object.setPrototypeOf(made, prototype);
  copies.set(value, value);
  return value;
}

/** Frozen all the way down. It keeps its identity, since the app may compare it with `===`. */
function isConstant(value: object, made: object): boolean {
  if (!Object.isFrozen(value) || types.isMap(value) || types.isSet(value) || types.isDate(value))
    return false;
  return Reflect.ownKeys(value).every((key) => Object.is(Reflect.get(value, key), Reflect.get(made, key)));
}

/** Such as `Status.Open`, a static field of its own class. */
function isEnumMember(value: object, prototype: object | null): boolean {
  const members: unknown[] = Object.values(prototype?.constructor ?? {});
  // A lone one is more likely a blank to start from, such as `Cart.empty`.
  const instances = members.filter((member) => Object.getPrototypeOf(Object(member)) === prototype);
  return instances.length > 1 && instances.includes(value);
}

function blankOf(value: object, prototype: object | null): object | undefined {
  if (Array.isArray(value)) return [];
  if (types.isMap(value)) return new Map();
  if (types.isSet(value)) return new Set();
  if (types.isDate(value)) return new Date(value);
  if (types.isProxy(value) || Object.prototype.toString.call(value) !== '[object Object]') return undefined;
  // An arrow function in an instance's field would still work on the original.
  const instance = prototype !== null && Object.getPrototypeOf(prototype) !== null;
  return instance && Object.values(value).some((field) => typeof field === 'function') ? undefined : {};
}

function isCopyable(prototype: object | null): boolean {
  if (prototype === null) return true;
  if (!copyable.has(prototype)) {
    const inherited = isCopyable(Object.getPrototypeOf(prototype) as object | null);
    copyable.set(prototype, inherited && !PRIVATE_FIELD.test(String(prototype.constructor)));
  }
  return copyable.get(prototype) as boolean;
}
