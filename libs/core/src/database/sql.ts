import { createHash } from 'node:crypto';

export type Parameter = string | number | boolean | null | undefined | Buffer | readonly (string | number)[];

export interface Compiled {
  text: string;
  values: (string | Buffer | null)[];
}

/** A parameter whose value is read each time that its statement is sent, so that the statement can be kept. */
export type Late = () => Parameter;

type Part = Sql | Parameter | Late;

/** A statement, or a part of one. Values stay parameters however deeply parts are nested. */
export class Sql {
  private flat: { text: string; parameters: (Parameter | Late)[] } | undefined;

  constructor(
    private readonly strings: readonly string[],
    private readonly parts: readonly Part[],
    /** The data of a `COPY … FROM STDIN`, made when its turn comes. */
    readonly copyData?: () => Buffer,
  ) {}

  compile(): Compiled {
    const { text, parameters } = (this.flat ??= this.flatten({ text: '', parameters: [] }));
    return { text, values: parameters.map((value) => encode(typeof value === 'function' ? value() : value)) };
  }

  /** Its text, with whatever `write` makes of each parameter in that parameter's place. */
  render(write: (value: string | Buffer | null) => string): string {
    const written = this.parts.map((part) =>
      part instanceof Sql ? part.render(write) : write(encode(typeof part === 'function' ? part() : part)),
    );
    return this.strings.reduce((text, next, index) => text + (written[index - 1] ?? '') + next);
  }

  private flatten(into: NonNullable<Sql['flat']>): NonNullable<Sql['flat']> {
    const { strings, parts } = this;
    for (let index = 0; index < parts.length; index++) {
      const part = parts[index];
      into.text += strings[index];
      if (part instanceof Sql) part.flatten(into);
      else into.text += `$${into.parameters.push(part)}`;
    }
    into.text += strings[parts.length];
    return into;
  }

  withCopyData(data: () => Buffer): Sql {
    return new Sql(this.strings, this.parts, data);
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

export function sql(strings: TemplateStringsArray, ...parts: Part[]): Sql {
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

/** The key of the advisory lock with this name. */
export function lockKey(...name: (string | number)[]): Sql {
  const key = createHash('sha256').update(JSON.stringify(name)).digest().readBigInt64BE();
  return sql`${key.toString()}::bigint`;
}

/** Waits for a lock that lasts until the transaction ends. The next statement sees its last holder's work. */
export function advisoryLock(...name: (string | number)[]): Sql {
  return sql`SELECT pg_advisory_xact_lock(${lockKey(...name)})`;
}
