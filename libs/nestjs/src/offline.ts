import { KanthorQError } from '../../core/src/errors.js';

/** Stands in for an object of `type` in a test without a database. Only the `working` methods do not throw. */
export function offline<Type extends object>(
  type: { name: string; prototype: Type },
  working: Partial<Type> = {},
): Type {
  const standIn: Record<string, unknown> = {};
  for (const method of Object.getOwnPropertyNames(type.prototype)) {
    if (method === 'constructor') continue;
    standIn[method] = (): never => {
      throw new KanthorQError(
        'NO_DATABASE',
        `${type.name}.${method} needs a database, and this test runs without one. Override the provider, or test against PostgreSQL.`,
      );
    };
  }
  return Object.assign(standIn, working) as Type;
}
