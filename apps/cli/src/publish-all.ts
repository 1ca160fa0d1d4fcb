import { InvalidEventError, type Publisher } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { Exit, Failure } from './exit.js';
import { badLine } from './input/bad-line.js';
import type { SourcedEvent } from './input/read-events.js';
import type { Session } from './session.js';
import { messageOf, plural } from './shared.js';

export interface Published {
  count: number;
  firstId: string | undefined;
  lastId: string | undefined;
}

type Source = AsyncIterable<SourcedEvent> | Iterable<SourcedEvent>;

const BATCH_EVENTS = 5000;
const BATCH_BYTES = 8 * 1024 * 1024;

/** Sends batch after batch in one transaction: any number of events take little memory, and all exist or none. */
export async function publishAll(session: Session, publisher: Publisher, events: Source): Promise<Published> {
  const published: Published = { count: 0, firstId: undefined, lastId: undefined };
  // A connection that breaks while idle fails the next statement.
  const tx = new pg.Client(session.target.connection).on('error', () => {});
  try {
    await tx.connect();
    await tx.query('BEGIN ISOLATION LEVEL READ COMMITTED');
    for await (const batch of batches(events)) {
      const ids = await send(publisher, batch, tx);
      published.count += ids.length;
      published.firstId ??= ids[0];
      published.lastId = ids.at(-1);
      session.terminal.progress(`Written ${plural(published.count, 'event')}, not committed yet…`);
      session.io.signal.throwIfAborted();
    }
    session.io.signal.throwIfAborted();
    await tx.query('COMMIT').catch((error: unknown) => {
      throw new Failure(
        Exit.failed,
        `The commit was not confirmed (${messageOf(error)}), so either all events were published or none. Check with "kanthorq events list".`,
      );
    });
    return published;
  } catch (error) {
    if (error instanceof Failure || !session.io.signal.aborted) throw error;
    throw new Failure(Exit.interrupted, 'Interrupted. Nothing was published.');
  } finally {
    await tx.end();
  }
}

async function send(publisher: Publisher, batch: SourcedEvent[], tx: pg.Client): Promise<string[]> {
  try {
    return await publisher.send(
      batch.map(({ event }) => event),
      { tx },
    );
  } catch (error) {
    if (!(error instanceof InvalidEventError)) throw error;
    // The message begins by naming an index in the batch, which means nothing to whoever wrote the file.
    const problem = error.message.slice(error.message.indexOf(': ') + 2);
    const line = batch[error.index ?? 0]?.line;
    throw line === undefined
      ? new Failure(Exit.badInput, `Nothing was published: ${problem}`)
      : badLine(line, problem);
  }
}

async function* batches(events: Source): AsyncGenerator<SourcedEvent[]> {
  let batch: SourcedEvent[] = [];
  let bytes = 0;
  for await (const event of events) {
    bytes += event.size;
    if (batch.push(event) < BATCH_EVENTS && bytes < BATCH_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
