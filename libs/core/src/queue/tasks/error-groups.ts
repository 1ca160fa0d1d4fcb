// Errors that differ only in their ids, numbers and addresses form one group, named like "Order * was not found".
import { raw, type Sql, sql } from '../../database/sql.js';
import { type Rule, text } from '../../support/rules.js';
import { isLongerThan } from '../../support/text.js';

const MAX_LENGTH = 200;
const MAX_MESSAGE = 1000;
const CUT = '…';
const SPACES = /[ \t\r\n]+/g;
const COLOUR = '\u001b\\[[0-9;]*m';
/** What ends a word, as the inside of a character class for JavaScript and PostgreSQL alike. */
const BREAKS = ' \t\r\n\'"`<>()\\[\\]{},;=';
const WORDS = new RegExp(`([^${BREAKS}]+)`);
const VARIES = /[\d@*]/;
/** The status of HTTP or SMTP tells one failure from another, so it stays. */
const STATUS = /^[1-5]\d\d[.:]?$/;
const BEFORE_STATUS =
  /(^|\b(status|code|statusCode|http|smtp|error|returned|responded|with|failed)\W{0,3})$/i;

export const anErrorGroup: Rule = {
  ...text(MAX_LENGTH + 1),
  expected: 'the errorGroup of one of the groups that tasks.failures() gives',
};

/** The message of a task's last error. */
export const lastError: Sql = sql`coalesce(nullif(btrim(attempted_error -> -1 ->> 'message', E' \t\r\n'), ''), 'No message')`;

/** The part of it that decides its group. */
export const errorStart: Sql = sql`regexp_replace(
  left(${lastError}, ${raw(MAX_MESSAGE)}) || CASE WHEN length(${lastError}) > ${raw(MAX_MESSAGE)} THEN ${` ${CUT}`}::text ELSE '' END,
  ${COLOUR}::text, '', 'g')`;

function mayBeStatus(groupSoFar: string): boolean {
  return BEFORE_STATUS.test(groupSoFar.slice(-20));
}

/** `message` is an `errorStart`. */
export function errorGroupOf(message: string): string {
  let group = '';
  for (const part of message.replace(SPACES, ' ').split(WORDS)) {
    const stays = !VARIES.test(part) || (STATUS.test(part) && mayBeStatus(group));
    group += stays ? part : /[.:]$/.test(part) ? `*${part.at(-1)}` : '*';
  }
  const characters = Array.from(group);
  return characters.length > MAX_LENGTH ? characters.slice(0, MAX_LENGTH).join('') + CUT : group;
}

/** Matches the tasks that `errorGroupOf` puts in this group, and none that it puts in another. */
export function inErrorGroup(group: string): Sql {
  const cut = isLongerThan(group, MAX_LENGTH);
  const inWord = `[^${BREAKS}]`;
  const varying = `${inWord}*[0-9@*](?:${inWord}*[^${BREAKS}.:])?`;
  const notStatus = `(?![1-5][0-9][0-9][.:]?(?!${inWord}))`;
  const pattern = (cut ? group.slice(0, -1) : group).replace(/[ *\\^$.|?+()[\]{}]/g, (sign, at: number) => {
    if (sign === '*') return (mayBeStatus(group.slice(0, at)) ? notStatus : '') + varying;
    return sign === ' ' ? SPACES.source : `\\${sign}`;
  });
  return sql`${errorStart} ~ ${`^${pattern}${cut ? '' : '$'}`}`;
}
