import type { KanthorQEvent, TaskError } from 'nestjs-kanthorq/core';
import { bodyText, duration, errorText, printable } from './shared.js';

const MIN_LAST_COLUMN = 30;

/** A heading that starts with ">" is that of a column of numbers. The last column is cut to fit `width`. */
export function table(headings: string[], rows: string[][], width: number = Infinity): string[] {
  const cells = [headings.map((heading) => heading.replace(/^>/, '')), ...rows].map((row) =>
    row.map(printable),
  );
  const widths = headings.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const before = widths.slice(0, -1).reduce((sum, length) => sum + length + 2, 0);
  const room = Math.max(width, before + MIN_LAST_COLUMN);
  return cells.map((row) => {
    const padded = row.map((cell, column) =>
      headings[column]?.startsWith('>')
        ? cell.padStart(widths[column] ?? 0)
        : cell.padEnd(widths[column] ?? 0),
    );
    return shorten(padded.join('  ').trimEnd(), room);
  });
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/\p{Surrogate}$/u, '')}…` : text;
}

/** Names and values in two columns. Those without a value are left out. */
export function facts(values: Record<string, string | number | undefined>): string[] {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  const width = Math.max(...given.map(([name]) => name.length));
  return given.map(([name, value]) => `${name.padEnd(width)}  ${value}`);
}

/** Indented, so that no line of a user's text can pass for one of ours. */
export function indented(text: string, indent = '  '): string[] {
  return text.split(/\r?\n/).map((line) => indent + line);
}

export function isoTime(time: number | undefined): string | undefined {
  return time === undefined ? undefined : (new Date(time).toJSON() ?? String(time));
}

export function waited(age: number | null): string {
  return age === null ? '-' : duration(age);
}

export function errorLines(error: TaskError): string[] {
  return [`  Error at ${isoTime(error.at)}:`, ...indented(errorText(error), '    ')];
}

/** A word of a command that can be pasted into a shell. */
export function shellWord(text: string): string {
  return /^[\w.:/@-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

/** An event as one line of JSON that `pub` can read. Its body is spliced in as stored, so no number is rounded. */
export function eventJson(event: KanthorQEvent & { version?: number }, more: object = {}): string {
  const { id, subject, key, metadata, createdAt, version } = event;
  const { kind, text } = bodyText(event);
  const body =
    kind === 'json'
      ? `"body":${text.replace(/[\t\n\r]/g, '')}`
      : `"bodyBase64":"${event.rawBody.toString('base64')}"`;
  return `${JSON.stringify({ id, subject, key, metadata, createdAt, version, ...more }).slice(0, -1)},${body}}`;
}
