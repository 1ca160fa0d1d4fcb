import { createHash } from 'node:crypto';

export type Parameter = string | number | boolean | null | undefined | Buffer | readonly (string | number)[];

export interface Compiled {
  text: string;
  values: (string | Buffer | null)[];
}

/** A statement, or a part of one. Values stay parameters however deeply parts are nested. */
export class Sql {
  constructor(
    private readonly strings: readonly string[],
    private readonly parts: readonly (Sql | Parameter)[],
    /** The data of a `COPY … FROM STDIN`. */
    readonly copyData?: readonly Buffer[],
  ) {}

  compile(into: Compiled = { text: '', values: [] }): Compiled {
    this.strings.forEach((string, index) => {
      into.text += string;
      if (index === this.parts.length) return;
      const part = this.parts[index];
      if (part instanceof Sql) part.compile(into);
      else into.text += `$${into.values.push(encode(part))}`;
    });
    return into;
  }

  withCopyData(chunks: readonly Buffer[]): Sql {
    return new Sql(this.strings, this.parts, chunks);
  }
}

function encode(value: Parameter): string | Buffer | null {
  if (value === null || value === undefined) return null;
  if (typeof value !== 'object') return String(value);
  if (Buffer.isBuffer(value)) return value;
  const items = value.map((item) =>
    typeof item === 'number' ? item : `"${item.replace(/["\\]/g, '\\$&')}"`,
  );
  return `{${items.join(',')}}`;
}

export function sql(strings: TemplateStringsArray, ...parts: (Sql | Parameter)[]): Sql {
  return new Sql(strings, parts);
}

/** SQL text as it is. Never give it anything that a user wrote. */
export function raw(text: string | number): Sql {
  return new Sql([String(text)], []);
}

export const nothing: Sql = raw('');

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function join(parts: readonly Sql[], separator: string): Sql {
  return new Sql(['', ...parts.map((_, index) => (index < parts.length - 1 ? separator : ''))], parts);
}

/** The conditions that apply, joined by AND. */
export function allOf(...conditions: (Sql | false | undefined)[]): Sql {
  return join([raw('true'), ...conditions.filter((condition) => condition instanceof Sql)], ' AND ');
}

/** The database's clock in epoch milliseconds. No other clock decides what is due. */
export const now: Sql = raw(`floor(date_part('epoch', statement_timestamp()) * 1000)::bigint`);

/** Waits for a lock that lasts until the transaction ends. The next statement sees its last holder's work. */
export function advisoryLock(...name: (string | number)[]): Sql {
  const key = createHash('sha256').update(JSON.stringify(name)).digest().readBigInt64BE();
  return sql`SELECT pg_advisory_xact_lock(${key.toString()}::bigint)`;
}
