import { KanthorQError, type TaskFilter } from '../../core/src/index.js';
import { check, oneOf } from '../../core/src/internal.js';
import { VIEW_NAMES, viewFilter, type ViewName } from './wording.js';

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

  /** Given in epoch milliseconds. */
  date(name: string): Date | undefined {
    const value = this.number(name);
    return value === undefined ? undefined : new Date(value);
  }

  /** Subject filters, with spaces between them. */
  subjects(): string[] | undefined {
    return this.optional('subjects')?.trim().split(/\s+/);
  }

  /** Lists and changes read it alike, so a change takes what the list showed. */
  taskFilter(): TaskFilter {
    const view = this.optional('state');
    if (view !== undefined) check('The parameter "state"', view, oneOf(...VIEW_NAMES));
    return {
      ...viewFilter(view as ViewName | undefined),
      subjects: this.subjects(),
      error: this.optional('error'),
      errorGroup: this.optional('group'),
      from: this.date('from'),
      to: this.date('to'),
    };
  }

  projection(): { name: string; store: string; aggregatedStream: string } {
    return {
      name: this.required('name'),
      store: this.required('store'),
      aggregatedStream: this.required('aggregatedStream'),
    };
  }

  all(name: string): string[] {
    return this.query.getAll(name);
  }
}
