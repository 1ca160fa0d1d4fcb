import { once } from 'node:events';
import type { Command } from 'commander';
import { type Codec, defaultCodec, type KanthorQ, type KanthorQEvent } from 'nestjs-kanthorq/core';
import { repeatable, startPoint, subjectOption, TIME_FORMS, wholeNumber, yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { eventJson, isoTime } from '../layout.js';
import type { Session } from '../session.js';
import { bodyText, quote } from '../shared.js';

interface SubOptions {
  stream?: string;
  subject?: string[];
  exclude?: string[];
  from?: 'beginning' | Date;
  limit?: number;
  consumer?: string;
  yes?: boolean;
}

/** How soon the command notices that its consumer has been deleted. */
const STATUS_INTERVAL = 500;

/** A body that needs the app's codec is printed as bytes. Failing its task would spend the app's retries. */
const lenientCodec: Codec = {
  ...defaultCodec,
  decode(encoded) {
    try {
      return defaultCodec.decode(encoded);
    } catch {
      return encoded.bytes;
    }
  },
};

export function addSub(program: Command, session: Session): void {
  program
    .command('sub')
    .description('print events as they commit, without disturbing any consumer')
    .argument('[filters...]', 'the same as --subject')
    .option('--stream <name>', 'the stream (default: default)')
    .addOption(subjectOption())
    .option('--exclude <filter>', 'not these subjects (repeatable)', repeatable)
    .option('--from <when>', `start earlier: "beginning", ${TIME_FORMS}`, startPoint)
    .option('--limit <number>', 'stop after this many events', wholeNumber(1))
    .option('--consumer <name>', 'work as this consumer: printing an event completes its task')
    .addOption(yesOption())
    .action(async (filters: string[], given: SubOptions) => {
      const subjects = [...filters, ...(given.subject ?? [])];
      const options = { ...given, subject: subjects.length > 0 ? subjects : undefined };
      const q = await session.connectOrInstall({ codec: lenientCodec });
      await (given.consumer === undefined
        ? tail(session, q, options)
        : consume(session, q, given.consumer, options));
    });
}

function printEvent(session: Session, event: KanthorQEvent): Promise<boolean> {
  if (session.json) return session.terminal.print(eventJson(event));
  const { createdAt, id, subject, key } = event;
  const { kind, text } = bodyText(event);
  const body = kind === 'json' ? text.replace(/[\t\n\r]/g, '') : kind === 'text' ? text : `base64:${text}`;
  return session.terminal.print(
    [isoTime(createdAt), id, subject, ...(key === undefined ? [] : [`key=${key}`]), body].join('  '),
  );
}

async function tail(session: Session, q: KanthorQ, options: SubOptions): Promise<void> {
  const { subject: subjects = ['>'], exclude, from: start, limit } = options;
  const stream = q.stream(options.stream);
  const events = await stream.tail({ subjects, exclude, start, signal: session.io.signal });
  session.terminal.note(`Following ${subjects.join(' ')} in ${quote(stream.name)}. Ctrl+C stops.`);
  let printed = 0;
  for await (const event of events) {
    if (!(await printEvent(session, event)) || ++printed === limit) break;
  }
}

async function consume(session: Session, q: KanthorQ, consumer: string, options: SubOptions): Promise<void> {
  // Subscribing declares a consumer's settings, so those of one that exists are repeated.
  const existing = (await q.consumers()).find(({ name }) => name === consumer);
  const { attemptMax, visibilityTimeout, keepCompleted, ordered } = existing ?? {};
  const {
    stream = existing?.stream,
    subject: subjects = existing?.subjects ?? ['>'],
    exclude = existing?.exclude,
  } = options;
  if (existing && !(sameFilters(subjects, existing.subjects) && sameFilters(exclude, existing.exclude))) {
    const question = `The consumer ${quote(consumer)} reads ${existing.subjects.join(' ')}. Change its filter, so that it passes over other events for good?`;
    await session.confirm(question, options);
  }

  const finished = new AbortController();
  const stop = AbortSignal.any([finished.signal, session.io.signal]);
  let printed = 0;
  const settings = {
    consumer,
    stream,
    subjects,
    exclude,
    attemptMax,
    visibilityTimeout,
    keepCompleted,
    ordered,
  };
  await q.subscribe(
    { ...settings, start: options.from, concurrency: 1, batchSize: Math.min(options.limit ?? 100, 100) },
    async ({ event, snooze }) => {
      const written = !stop.aborted && (await printEvent(session, event));
      if (!written || ++printed === options.limit) finished.abort();
      if (!written) await snooze(0);
    },
  );
  session.terminal.note(
    `Working as ${quote(consumer)} on ${subjects.join(' ')}.${existing?.paused ? ' It is paused.' : ''} Ctrl+C stops.`,
  );

  const watch = setInterval(() => {
    if (q.status().subscribers.some(({ running }) => running)) return;
    finished.abort(new Failure(Exit.notFound, `The consumer ${quote(consumer)} has been deleted.`));
  }, STATUS_INTERVAL);
  if (!stop.aborted) await once(stop, 'abort');
  clearInterval(watch);
  if (stop.reason instanceof Failure) throw stop.reason;
}

function sameFilters(given: string[] = [], existing: string[]): boolean {
  return (
    given.every((filter) => existing.includes(filter)) && existing.every((filter) => given.includes(filter))
  );
}
