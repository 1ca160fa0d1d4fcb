import { open } from 'node:fs/promises';
import { addAbortSignal, type Readable } from 'node:stream';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Metadata } from 'nestjs-kanthorq/core';
import { wholeNumber } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { JsonText, jsonTextCodec, mergeMetadata } from '../input/json-text.js';
import { readEvents, type SourcedEvent } from '../input/read-events.js';
import { publishAll } from '../publish-all.js';
import type { Session } from '../session.js';
import { messageOf, plural, quote } from '../shared.js';

interface PubOptions {
  stream: string;
  subject?: string;
  body?: string;
  raw?: boolean;
  metadata?: Metadata;
  key?: string;
  id?: string;
  delay?: number;
  count?: number;
  file?: string;
}

/** The options that describe an event. In a file, each event describes itself. */
const EVENT_OPTIONS = ['subject', 'body', 'raw', 'key', 'id', 'delay', 'count'] as const;

export function addPub(program: Command, session: Session): void {
  program
    .command('pub')
    .description('publish events from options, a file or standard input: all of them, or none')
    .option('--stream <name>', 'the stream', 'default')
    .option('--subject <subject>', 'such as order.created')
    .option('--body <json>', 'the body')
    .option('--raw', 'send --body as bytes, not as JSON')
    .option('--metadata <key=value>', 'metadata for every event (repeatable)', addMetadata)
    .option('--key <key>', 'the key, for ordered consumers')
    .addOption(new Option('--id <id>', 'the id; one that the stream holds stores nothing').conflicts('count'))
    .option('--delay <ms>', 'deliver it after this long', wholeNumber(0))
    .option('--count <number>', 'publish this many copies', wholeNumber(1))
    .addOption(
      new Option(
        '--file <path>',
        'JSON Lines or a JSON array of { subject, body, … }; - is standard input',
      ).conflicts([...EVENT_OPTIONS]),
    )
    .action((options: PubOptions) => pub(session, options));
}

async function pub(session: Session, options: PubOptions): Promise<void> {
  const fromOptions = EVENT_OPTIONS.some((name) => options[name] !== undefined);
  const input = fromOptions ? undefined : await openInput(session, options.file);
  try {
    const events = input ? withMetadata(readEvents(input), options.metadata) : copies(options);
    const q = await session.connectOrInstall({ codec: jsonTextCodec });
    const published = await publishAll(session, q.publisher(options.stream), events);
    const { count, firstId } = published;
    await session.show(
      { stream: options.stream, ...published },
      () => `Published ${count === 1 ? firstId : plural(count, 'event')} to ${quote(options.stream)}.`,
    );
  } finally {
    input?.destroy();
  }
}

function addMetadata(pair: string, earlier: Metadata = {}): Metadata {
  const at = pair.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Give key=value.');
  return { ...earlier, [pair.slice(0, at)]: pair.slice(at + 1) };
}

function copies({
  subject,
  body: text,
  raw,
  metadata,
  key,
  id,
  delay,
  count = 1,
}: PubOptions): Iterable<SourcedEvent> {
  if (subject === undefined || text === undefined) {
    throw new Failure(
      Exit.badInput,
      'Give both --subject and --body. Events from --file or standard input bring their own.',
    );
  }
  const body = raw ? Buffer.from(text) : jsonBody(text);
  const copy = { event: { subject, body, metadata, key, id, delay }, size: text.length };
  return (function* () {
    for (let made = 0; made < count; made++) yield copy;
  })();
}

function jsonBody(text: string): JsonText {
  try {
    JSON.parse(text);
    return new JsonText(text);
  } catch (error) {
    throw new Failure(
      Exit.badInput,
      `--body is not JSON (${messageOf(error)}). Quote it as in --body '{"id":1}', or send it as bytes with --raw.`,
    );
  }
}

async function openInput({ io }: Session, file: string | undefined): Promise<Readable> {
  if (file === undefined && io.stdin.isTTY) {
    throw new Failure(Exit.badInput, 'Give --subject and --body, or --file, or pipe events in.');
  }
  if (file === undefined || file === '-') return addAbortSignal(io.signal, io.stdin).on('error', () => {});
  try {
    const handle = await open(file);
    if (!(await handle.stat()).isDirectory()) return handle.createReadStream();
    await handle.close();
    throw new Error('it is a directory');
  } catch (error) {
    throw new Failure(Exit.badInput, `Cannot read ${quote(file)}: ${messageOf(error)}.`);
  }
}

/** An event's own metadata wins. Any that is no object stays as it is, to be refused. */
async function* withMetadata(
  events: AsyncIterable<SourcedEvent>,
  defaults: Metadata | undefined,
): AsyncGenerator<SourcedEvent> {
  for await (const sourced of events) {
    const own = sourced.event.metadata ?? {};
    if (defaults && typeof own === 'object' && !Array.isArray(own))
      sourced.event.metadata = mergeMetadata(defaults, own);
    yield sourced;
  }
}
