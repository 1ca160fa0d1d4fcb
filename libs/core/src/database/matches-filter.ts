import { type SubjectFilter, toPattern } from '../events/subject.js';
import { join, type Sql, sql } from './sql.js';

/** Comparisons add up with each filter, where one regular expression takes them all at once. */
const MAX_COMPARED = 4;

/** Plain comparisons are quicker than a regular expression, and the usual filter needs no more. */
function anyOf(filters: readonly string[], subject: Sql): Sql {
  if (filters.includes('>')) return sql`true`;
  if (filters.length > MAX_COMPARED || filters.some((filter) => filter.includes('*')))
    return sql`(${subject} ~ ${toPattern(filters)})`;
  const tests = filters.map((filter) =>
    filter.endsWith('>')
      ? sql`starts_with(${subject}, ${filter.slice(0, -1)}) OR ${subject} = ${filter.slice(0, -2)}`
      : sql`${subject} = ${filter}`,
  );
  return sql`(${join(tests, ' OR ')})`;
}

/** A condition on the SQL expression `subject`. */
export function matchesFilter({ includes, excludes }: SubjectFilter, subject: Sql): Sql {
  const included = anyOf(includes, subject);
  return excludes.length === 0 ? included : sql`(${included} AND NOT ${anyOf(excludes, subject)})`;
}
