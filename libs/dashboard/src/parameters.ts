import { KanthorQError } from '../../core/src/errors.js';

/** A request's query. The core checks the values, so this only gives them their types. */
export class Parameters {
  private readonly query: URLSearchParams;

  constructor(url: string) {
    this.query = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '');
  }

  optional(name: string): string | undefined {
    return this.query.get(name) || undefined;
  }

  required(name: string): string {
    const value = this.optional(name);
    if (value !== undefined) return value;
    throw new KanthorQError('INVALID_OPTION', `The request needs the parameter "${name}".`);
  }

  number(name: string): number | undefined {
    const value = this.optional(name);
    return value === undefined ? undefined : Number(value);
  }

  all(name: string): string[] {
    return this.query.getAll(name);
  }
}
