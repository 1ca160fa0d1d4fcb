import { KanthorQError } from '../../core/src/index.js';

/** Stands in for an object of `type` in a test without a database. Only the `working` methods do not throw. */
export function offline<Type extends object>(
  type: { name: string; prototype: Type },
  working: Partial<Type> = {},
): Type {
  const standIn: Record<string, unknown> = {};
  for (const method of Object.getOwnPropertyNames(type.prototype)) {
    if (method === 'constructor') continue;
    standIn[method] = (): never => {
      throw noDatabase(`${type.name}.${method}`);
    };
  }
  return Object.assign(standIn, working) as Type;
}

export function noDatabase(method: string): KanthorQError {
  return new KanthorQError(
    'NO_DATABASE',
    `${method} needs a database, and this test runs without one. Override the provider, or test against PostgreSQL.`,
  );
}
