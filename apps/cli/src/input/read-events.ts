import type { EventInput, Metadata } from 'nestjs-kanthorq/core';
import { parseIsoTime } from '../arguments.js';
import { messageOf, quote } from '../shared.js';
import { badLine } from './bad-line.js';
import { decodeText, UndecodableText } from './decode-text.js';
import { compact, fragileNumbers, JsonText, memberText, metadataAsWritten } from './json-text.js';
import { ObjectSplitter, type ObjectText } from './object-splitter.js';

export interface SourcedEvent {
  event: EventInput;
  /** About how many bytes it takes. */
  size: number;
  /** Undefined for an event from the options. */
  line?: number;
}

const FIELDS = ['subject', 'body', 'bodyBase64', 'metadata', 'id', 'key', 'delay', 'deliverAt'];
/** `sub --json` prints these, and the database sets them. */
const IGNORED_FIELDS = ['createdAt', 'version'];
const MAX_METADATA_DIGITS = 400;

/** The events in JSON Lines or a JSON array. The core checks their values when they are sent. */
export async function* readEvents(bytes: AsyncIterable<Buffer>): AsyncGenerator<SourcedEvent> {
  const splitter = new ObjectSplitter();
  try {
    for await (const text of decodeText(bytes)) {
      for (const found of splitter.push(text))
        yield { event: toEvent(found), size: found.text.length, line: found.line };
    }
  } catch (error) {
    throw error instanceof UndecodableText ? badLine(splitter.line, error.message) : error;
  }
  splitter.end();
}

function toEvent({ text, line }: ObjectText): EventInput {
  let fields: Record<string, unknown>;
  try {
    fields = JSON.parse(text) as Record<string, unknown>;
  } catch (error) {
    throw badLine(line, `it is not valid JSON (${messageOf(error)}).`);
  }
  const unknown = Object.keys(fields).find(
    (name) => !FIELDS.includes(name) && !IGNORED_FIELDS.includes(name),
  );
  if (unknown !== undefined) {
    throw badLine(line, `an event has no field ${quote(unknown)}. Its fields are: ${FIELDS.join(', ')}.`);
  }
  const { subject, metadata, id, key, delay, deliverAt } = fields;
  const time = typeof deliverAt === 'string' ? parseIsoTime(deliverAt) : deliverAt;
  if (time === undefined && deliverAt !== undefined) {
    throw badLine(
      line,
      `"deliverAt" must be epoch milliseconds or a time such as "2026-01-31T12:00Z", but it is ${quote(deliverAt)}.`,
    );
  }
  const fragile = fragileNumbers(text).length > 0;
  return {
    subject,
    body: toBody(fields, fragile ? exactText(text, 'body') : undefined, line),
    metadata: toMetadata(metadata, fragile ? exactText(text, 'metadata') : undefined, line),
    id,
    key,
    delay,
    deliverAt: time,
  } as EventInput;
}

/** A member's own text, if its parsed value would not give its numbers back as they were written. */
function exactText(json: string, name: string): string | undefined {
  const text = memberText(json, name);
  return text !== undefined && fragileNumbers(text).length > 0 ? compact(text) : undefined;
}

function toMetadata(parsed: unknown, exact: string | undefined, line: number): unknown {
  // What is no object stays as it is, to be refused.
  if (!exact?.startsWith('{')) return parsed;
  // PostgreSQL writes out every digit of a number, and refuses the longest without saying where.
  const extreme = fragileNumbers(exact).find(
    (number) => number.length + Math.abs(Number(number.split(/e/i)[1] ?? 0)) > MAX_METADATA_DIGITS,
  );
  if (extreme === undefined) return metadataAsWritten(parsed as Metadata, exact);
  throw badLine(
    line,
    `the number ${quote(extreme)} has too many digits for "metadata". Write it as a string.`,
  );
}

function toBody(
  { body, bodyBase64 }: Record<string, unknown>,
  exact: string | undefined,
  line: number,
): unknown {
  if (bodyBase64 === undefined) return exact === undefined ? body : new JsonText(exact);
  if (body !== undefined) throw badLine(line, 'give "body" or "bodyBase64", not both.');
  const bytes = typeof bodyBase64 === 'string' ? Buffer.from(bodyBase64, 'base64') : undefined;
  // Buffer passes over whatever is not Base64.
  if (bytes?.toString('base64') !== bodyBase64) throw badLine(line, '"bodyBase64" is not Base64.');
  return bytes;
}
