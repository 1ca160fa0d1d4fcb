// Rewrites a statement for an ORM's raw SQL method, which converts values in its own way and tells no row count.
// Only text goes in, and one row of text comes out.
import type { BinaryValue, Made, TypedValues } from '../binary.js';
import type { Result } from '../connections/pipeline.js';
import type { Sql } from '../sql.js';

export interface PortableStatement {
  text: string;
  values: string[];
  read(rows: Record<string, unknown>[]): Result;
}

/** Comments, quoted names and strings, words, and the punctuation that gives a statement its outline. */
const TOKEN = /--[^\n]*|\/\*[^]*?\*\/|"[^"]*"|'[^']*'|\w+|[(),]/g;
const COPY = /^\s*COPY\s+([^]+?)\s+FROM STDIN/;
const CHANGES = new Set(['INSERT', 'UPDATE', 'DELETE']);
const QUERIES = new Set(['SELECT', 'VALUES', '(']);

/** `check` is an expression that raises an error if the statement must not stand. */
export function toPortable(statement: Sql, check: string): PortableStatement {
  const values: string[] = [];
  const parameter = (text: string): string => `$${values.push(text)}::text`;
  const array = (typed: TypedValues): string => `${parameter(arrayText(typed))}::${typed.type}[]`;
  let text = statement.render((value: string | Made | null) => {
    if (value === null) return 'NULL';
    // A parameter would need a type, which only the server knows. A literal takes its type from its place.
    if (typeof value === 'string') return literal(value);
    return value.array ? array(value.array) : `decode(${parameter(value.toString('hex'))}, 'hex')`;
  });
  const columns = (statement.copyData?.() as Made | undefined)?.columns?.();
  if (columns)
    text = `INSERT INTO ${COPY.exec(text)?.[1]} SELECT * FROM unnest(${columns.map(array).join()})`;

  const { start, verb, returning } = outline(text);
  if (!CHANGES.has(verb) && !QUERIES.has(verb)) return { text, values, read: () => ({ rows: [], count: 0 }) };
  const silent = CHANGES.has(verb) && !returning;
  return {
    text: `${start > 0 ? `${text.slice(0, start)},` : 'WITH'} kanthorq_result AS (${text.slice(start)}
      ${silent ? 'RETURNING 1' : ''})
      SELECT ${silent ? 'count(*)' : `coalesce(json_agg(kanthorq_result), '[]')`}::text AS answer, ${check} AS checked
      FROM kanthorq_result`,
    values,
    read([row]) {
      const answer = JSON.parse(String(row?.answer)) as number | Result['rows'];
      return typeof answer === 'number'
        ? { rows: [], count: answer }
        : { rows: answer, count: answer.length };
    },
  };
}

/** It leaves no quote, and nothing that an ORM could take for a placeholder. */
export function literal(value: string): string {
  const escape = (character: string): string => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  // oxlint-disable-next-line no-control-regex
  return `E'${value.replace(/[\0'\\$?:]/g, escape)}'`;
}

function arrayText({ values }: TypedValues): string {
  const item = (value: BinaryValue): string => {
    if (value === null) return 'NULL';
    if (typeof value === 'object') return `"\\\\x${value.toString('hex')}"`;
    return `"${String(value).replace(/["\\]/g, '\\$&')}"`;
  };
  return `{${values.map(item).join(',')}}`;
}

/** Finds the main statement behind any WITH list, which must stay at the top if it changes rows. */
function outline(text: string): { start: number; verb: string; returning: boolean } {
  const top: { word: string; index: number }[] = [];
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token.startsWith('--') || token.startsWith('/*')) continue;
    if (token === ')') depth--;
    if (depth === 0) top.push({ word: token.toUpperCase(), index });
    if (token === '(') depth++;
  }
  const main =
    top[0]?.word === 'WITH'
      ? top.find(({ word }, place) => top[place - 1]?.word === ')' && word !== ',' && word !== 'AS')
      : top[0];
  return {
    start: main === top[0] ? 0 : (main?.index ?? 0),
    verb: main?.word ?? '',
    returning: top.some(({ word }) => word === 'RETURNING'),
  };
}
