// Fields that an event does not have. Dropped in silence, a misplaced `tx` would publish outside its transaction.
import { adapterOf } from '../../database/transactions/adapters/index.js';
import { InvalidEventError } from '../../events/errors.js';
import type { KanthorQLogger } from '../../support/logger.js';
import { quote } from '../../support/text.js';

const FIELDS = ['subject', 'body', 'metadata', 'id', 'key', 'delay', 'deliverAt'];
/** An event that was received or looked up may be sent on as it is. */
const RECEIVED = ['rawBody', 'createdAt', 'format', 'seq', 'version', 'decodeError'];
const EXPECTED = new Set([...FIELDS, ...RECEIVED]);
const OPTIONS = new Set(['tx', 'onDuplicate']);
/** What the ORMs call a transaction. */
const TRANSACTIONS = new Set(['trx', 'transaction', 'manager', 'entityManager', 'em', 'queryRunner']);
/** Slips that are more than a letter or two away. */
const SLIPS: Record<string, RegExp> = {
  metadata: /^meta$/,
  delay: /^delay(ed|by|for|(in)?(ms|millis|milliseconds|secs?|seconds|minutes))$/,
  deliverAt: /^deliver(y|ed)?(at|after|on|time|date)$/,
};
/** Names may come from data, so neither the log nor this memory may grow with them. */
const MAX_REPORTED = 50;

const reported = new WeakMap<object, Set<string>>();

/** Refuses a field that was surely meant to have an effect, and logs any other once for each `owner`. */
export function checkFields(
  event: object,
  index: number | undefined,
  owner: { logger: KanthorQLogger },
): void {
  const values = event as Record<string, unknown>;
  for (const name of Object.keys(event)) {
    if (EXPECTED.has(name) || values[name] === undefined) continue;
    if (OPTIONS.has(name) || (TRANSACTIONS.has(name) && isHandle(values[name]))) {
      const option = OPTIONS.has(name) ? name : 'tx';
      throw new InvalidEventError(
        `"${name}" is not a field of an event. Pass it in the options: send(event, { ${option} }).`,
        index,
      );
    }
    const meant = FIELDS.find((field) => values[field] === undefined && resembles(name, field));
    if (meant)
      throw new InvalidEventError(`an event has no field ${quote(name)}. Did you mean "${meant}"?`, index);
    reportOnce(name, owner);
  }
}

function reportOnce(name: string, owner: { logger: KanthorQLogger }): void {
  const names = reported.get(owner) ?? new Set();
  if (names.has(name) || names.size === MAX_REPORTED) return;
  reported.set(owner, names.add(name));
  owner.logger.warn(
    `An event was sent with the field ${quote(name)}, which is not stored. Put it in "body" or "metadata". ` +
      `The fields of an event are: ${FIELDS.join(', ')}.`,
  );
}

/** A "transaction" or a "manager" may also be plain data. */
function isHandle(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  if (adapterOf(value)) return true;
  // That of a library which "tx" does not take is misplaced all the same.
  const { query, execute, commit, $queryRaw, flush } = value as Record<string, unknown>;
  return [query, execute, commit, $queryRaw, flush].some((method) => typeof method === 'function');
}

function resembles(name: string, field: string): boolean {
  // One letter away from "id" lie too many honest names, such as "ip", "uid" and "_id".
  if (field === 'id') return name.toLowerCase() === field;
  const plain = name.toLowerCase().replace(/[-_ ]/g, '');
  return SLIPS[field]?.test(plain) || withinEdits(plain, field.toLowerCase(), field.length > 7 ? 2 : 1);
}

/** An edit adds, drops or changes a letter, or swaps two. */
function withinEdits(a: string, b: string, edits: number): boolean {
  if (a === b) return true;
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false;
  if (a[0] === b[0]) return withinEdits(a.slice(1), b.slice(1), edits);
  const rest = (fromA: number, fromB: number): boolean =>
    withinEdits(a.slice(fromA), b.slice(fromB), edits - 1);
  return rest(1, 0) || rest(0, 1) || rest(1, 1) || (a[0] === b[1] && a[1] === b[0] && rest(2, 2));
}
