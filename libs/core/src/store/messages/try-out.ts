// An `evolve` may change the state in place, and may compare its parts with `===`. So a save cannot fold into
// a copy: it folds into the state itself, and takes the changes back until the write has succeeded.
import { types } from 'node:util';

/** What one object holds, without looking inside any of it. */
interface Contents {
  /** Of an array, a Set or a Map (keys and values in turn). A Date has its time here, and bytes their text. */
  items: unknown[];
  fields: [PropertyKey, PropertyDescriptor][];
}

/** Runs `change`, and undoes what it did to `state`. The function that it gives redoes that, and has the result. */
export function tryOut<Result>(state: unknown, change: () => Result): () => Result {
  const before = record(state);
  const after = new Map<object, Contents>();
  try {
    const result = change();
    return () => {
      for (const [object, contents] of after) fill(object, contents);
      return result;
    };
  } finally {
    for (const [object, contents] of before) {
      const now = contentsOf(object);
      if (isSame(now, contents)) continue;
      after.set(object, now);
      fill(object, contents);
    }
  }
}

function record(state: unknown): Map<object, Contents> {
  const found = new Map<object, Contents>();
  const add = (value: unknown): void => {
    if (typeof value === 'object' && value !== null && !found.has(value)) found.set(value, contentsOf(value));
  };
  add(state);
  for (const { items, fields } of found.values()) {
    for (const item of items) add(item);
    for (const [, { value }] of fields) add(value);
  }
  return found;
}

function contentsOf(object: object): Contents {
  if (Array.isArray(object)) return { items: [...object], fields: [] };
  if (ArrayBuffer.isView(object)) return { items: [bytesOf(object).toString('latin1')], fields: [] };
  let items: unknown[] = [];
  if (types.isSet(object)) items = [...object];
  if (types.isMap(object)) items = [...object].flat();
  if (types.isDate(object)) items = [object.getTime()];
  return {
    items,
    fields: Reflect.ownKeys(object).map((key) => [key, Object.getOwnPropertyDescriptor(object, key) ?? {}]),
  };
}

function isSame(one: Contents, other: Contents): boolean {
  return (
    one.items.length === other.items.length &&
    one.fields.length === other.fields.length &&
    one.items.every((item, index) => Object.is(item, other.items[index])) &&
    one.fields.every(([key, { value }], index) => {
      const [otherKey, property] = other.fields[index] ?? [];
      return key === otherKey && Object.is(value, property?.value);
    })
  );
}

/** `Reflect` does not throw if `evolve` has frozen the object since. */
function fill(object: object, { items, fields }: Contents): void {
  if (ArrayBuffer.isView(object)) return void bytesOf(object).write(items[0] as string, 'latin1');
  if (Array.isArray(object)) {
    Reflect.set(object, 'length', items.length);
    for (const [index, item] of items.entries()) Reflect.set(object, index, item);
    return;
  }
  if (types.isDate(object)) object.setTime(items[0] as number);
  if (types.isSet(object) || types.isMap(object)) object.clear();
  if (types.isSet(object)) for (const item of items) object.add(item);
  if (types.isMap(object)) for (let at = 0; at < items.length; at += 2) object.set(items[at], items[at + 1]);
  for (const key of Reflect.ownKeys(object)) Reflect.deleteProperty(object, key);
  for (const [key, property] of fields) Reflect.defineProperty(object, key, property);
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}
