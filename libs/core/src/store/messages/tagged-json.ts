import { types } from 'node:util';
import { anObject } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import type { MessageClass } from './serializer.js';

type Fields = Record<string, unknown>;

/**
 * Writes values that JSON lacks as `{ $type, value }`, and reads them back. A field of the app's whose name
 * begins with "$" gets another, so that no data is ever mistaken for a tag.
 */
export class TaggedJson {
  constructor(
    private readonly classes: ReadonlyMap<string, MessageClass>,
    /** By prototype. */
    private readonly names: ReadonlyMap<unknown, string>,
  ) {}

  encodeFields(fields: object, parents: readonly object[] = [fields]): Fields {
    return Object.fromEntries(
      Object.entries(fields).map(([name, value]) => [
        name.startsWith('$') ? `$${name}` : name,
        this.encode(value, parents),
      ]),
    );
  }

  decodeFields(fields: unknown, prototype: object): object {
    if (!anObject.test(fields)) throw new TypeError(`${quote(fields)} is not the fields of an object`);
    const target = Object.create(prototype) as object;
    for (const [name, value] of Object.entries(fields as Fields)) {
      // Defined, not assigned: neither a setter nor "__proto__" may run.
      Object.defineProperty(target, name.startsWith('$$') ? name.slice(1) : name, {
        value: this.decode(value),
        enumerable: true,
        writable: true,
        configurable: true,
      });
    }
    return target;
  }

  private encode(value: unknown, parents: readonly object[]): unknown {
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (value === undefined) return { $type: 'undefined' };
    if (typeof value === 'bigint') return { $type: 'bigint', value: value.toString() };
    if (typeof value === 'number') {
      if (Object.is(value, -0)) return { $type: 'number', value: '-0' };
      return Number.isFinite(value) ? value : { $type: 'number', value: String(value) };
    }
    if (typeof value !== 'object') throw new TypeError(`it holds a ${typeof value}, which cannot be stored`);
    if (parents.includes(value)) throw new TypeError('it contains itself');

    const path = [...parents, value];
    const items = (list: Iterable<unknown>): unknown[] => Array.from(list, (item) => this.encode(item, path));
    const prototype = Object.getPrototypeOf(value) as object | null;
    const name = this.names.get(prototype);
    if (name !== undefined) return { $type: 'class', name, value: this.encodeFields(value, path) };
    if (Array.isArray(value)) return items(value);
    if (types.isDate(value)) return { $type: 'Date', value: value.toJSON() };
    if (types.isMap(value)) return { $type: 'Map', value: items(value) };
    if (types.isSet(value)) return { $type: 'Set', value: items(value) };
    if (Buffer.isBuffer(value)) return { $type: 'Buffer', value: value.toString('base64') };
    if (prototype === null || Object.getPrototypeOf(prototype) === null)
      return this.encodeFields(value, path);
    throw new TypeError(`it holds a ${quote(value.constructor.name)}; register that class under "nested"`);
  }

  private decode(json: unknown): unknown {
    if (typeof json !== 'object' || json === null) return json;
    if (Array.isArray(json)) return json.map((item) => this.decode(item));
    const { $type, name, value } = json as { $type?: string; name: string; value: never };
    switch ($type) {
      case undefined:
        return this.decodeFields(json, Object.prototype);
      case 'undefined':
        return undefined;
      case 'bigint':
        return BigInt(value);
      case 'number':
        return Number(value);
      case 'Date':
        return new Date((value as string | null) ?? NaN);
      case 'Map':
        return new Map(this.decode(value) as [unknown, unknown][]);
      case 'Set':
        return new Set(this.decode(value) as unknown[]);
      case 'Buffer':
        return Buffer.from(value as string, 'base64');
    }
    const type = $type === 'class' ? this.classes.get(name) : undefined;
    if (type) return this.decodeFields(value, type.prototype as object);
    throw new TypeError(
      `it holds a ${quote(name ?? $type)}; register that class under "nested", or add an alias`,
    );
  }
}
