import type { Command } from 'commander';
import type { EventFate, EventSummary, KanthorQ, StoredEvent } from 'nestjs-kanthorq/core';
import { subjectOption, wholeNumber } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { errorLines, eventJson, facts, indented, isoTime, shellWord, table } from '../layout.js';
import type { Session } from '../session.js';
import { bodyText, explainFate, fateName, indentJson, NO_POSITION, plural, quote } from '../shared.js';
import { retryHint, taskJson } from './tasks.js';

interface ListOptions {
  stream?: string;
  subject?: string[];
  key?: string;
  limit: number;
  cursor?: number;
}

/** Frames of this package and of Node would push the other consumers off the screen. `tasks show` keeps them. */
const ENGINE_FRAME = /^\s+at (.*node_modules[\\/]nestjs-kanthorq[\\/]|(.* \()?node:)/;

export function addEvents(program: Command, session: Session): void {
  const events = program.command('events').description('find events, and what became of them');
  events
    .command('list')
    .description('list events, newest first')
    .option('--stream <name>', 'the stream (default: default)')
    .addOption(subjectOption())
    .option('--key <key>', 'only this key')
    .option('--limit <number>', 'how many', wholeNumber(1, 1000), 20)
    .option('--cursor <number>', 'go on from an earlier list', wholeNumber(0))
    .action((options: ListOptions) => list(session, options));
  events
    .command('show')
    .description('show an event, and its fate in every consumer')
    .argument('<event-id>')
    .option('--stream <name>', 'the stream (default: whichever holds it)')
    .action((id: string, { stream }: { stream?: string }) => show(session, id, stream));
}

async function list(
  session: Session,
  { stream, subject: subjects, key, limit, cursor }: ListOptions,
): Promise<void> {
  const { terminal, io } = session;
  const q = await session.connect();
  const source = q.stream(stream);
  const events: EventSummary[] = [];
  do {
    const page = await source.listEvents({ subjects, key, cursor, limit: limit - events.length });
    events.push(...page.events);
    cursor = page.cursor;
    terminal.progress(`Found ${plural(events.length, 'event')} so far. Ctrl+C shows them.`);
  } while (cursor !== undefined && events.length < limit && !io.signal.aborted);

  const rows = events.map((event) => [
    event.id,
    isoTime(event.createdAt) ?? '',
    event.subject,
    event.key ?? '-',
    event.preview ?? `(${plural(event.size, 'byte')})`,
  ]);
  await session.show({ events, cursor }, () =>
    rows.length > 0
      ? table(['EVENT', 'CREATED', 'SUBJECT', 'KEY', 'BODY'], rows, terminal.width)
      : `No events found in the stream ${quote(source.name)}. --stream names another.`,
  );
  if (cursor !== undefined && !session.json) terminal.note(`For older ones, add --cursor ${cursor}`);
  if (stream === undefined && key !== undefined && !io.signal.aborted)
    await noteOtherStreams(session, q, source.name, key);
}

/** Whoever looks for a key may not know its stream, and a store's entities are seldom in the default one. */
async function noteOtherStreams(session: Session, q: KanthorQ, listed: string, key: string): Promise<void> {
  for (const { name } of (await q.stats()).streams) {
    if (name === listed) continue;
    const { events, cursor } = await q.stream(name).listEvents({ key, limit: 1 });
    if (events.length > 0 || cursor !== undefined)
      session.terminal.note(
        `The stream ${quote(name)} has events with this key: add --stream ${shellWord(name)}`,
      );
  }
}

async function show(session: Session, id: string, only: string | undefined): Promise<void> {
  const q = await session.connect();
  const { stream, event } = await find(q, id, only);
  const fates = await q.stream(stream).getFates(id);
  if (session.json) {
    const { deliverAt, format, decodeError } = event;
    const named = (fates ?? []).map((fate) => ({ ...fate, task: fate.task && taskJson(fate.task) }));
    await session.terminal.print(eventJson(event, { stream, deliverAt, format, decodeError, fates: named }));
    return;
  }
  const { kind, text } = bodyText(event);
  await session.terminal.print([
    ...facts({
      Event: id,
      Stream: stream,
      Subject: event.subject,
      Key: event.key,
      Version: event.version,
      Created: isoTime(event.createdAt),
      'Delayed until': isoTime(event.deliverAt),
      Metadata: JSON.stringify(event.metadata),
      Body: `${event.format}, ${plural(event.rawBody.length, 'byte')}${kind === 'base64' ? ', shown as Base64' : ''}`,
      'Not decoded': event.decodeError,
    }),
    ...indented(kind === 'json' ? indentJson(text) : text),
    ...(fates?.length
      ? fates.flatMap((fate) => fateLines(session, fate))
      : ['', fates ? 'No consumer reads this stream.' : NO_POSITION]),
  ]);
}

async function find(
  q: KanthorQ,
  id: string,
  only: string | undefined,
): Promise<{ stream: string; event: StoredEvent }> {
  const found: { stream: string; event: StoredEvent }[] = [];
  for (const stream of only === undefined ? (await q.stats()).streams.map(({ name }) => name) : [only]) {
    const event = await q.stream(stream).getEvent(id);
    if (event) found.push({ stream, event });
  }
  if (found.length > 1) {
    throw new Failure(
      Exit.badInput,
      `Several streams hold this id: ${found.map(({ stream }) => quote(stream)).join(', ')}. Choose one with --stream.`,
    );
  }
  if (found[0]) return found[0];
  throw new Failure(
    Exit.notFound,
    `There is no event ${quote(id)} in ${only === undefined ? 'any stream' : quote(only)}. Its transaction may not have committed, or it may have been deleted. If this is a key, use "kanthorq events list --key".`,
  );
}

function fateLines(session: Session, fate: EventFate): string[] {
  const { consumer, task } = fate;
  return [
    '',
    `${consumer}: ${fateName(fate, Date.now())}. ${explainFate(fate, Date.now())}`,
    ...(task?.errors.slice(-1).flatMap(errorLines) ?? []).filter((line) => !ENGINE_FRAME.test(line)),
    ...(task ? retryHint(session, consumer, task) : []),
  ];
}
