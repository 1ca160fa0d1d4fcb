import { sql } from '../../database/sql.js';
import { newId } from '../../events/ids.js';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import type { Catalog, CatalogConsumer } from './catalog.js';
import type { Diagnosis } from './finding.js';

/** What holds for a consumer without its tasks: limits, a pause's end, cancels and events that it has yet to take. */
const OUTLIVING_TASKS = ['consumer_controls', 'filters', 'set_aside', 'pending_changes', 'history'].map(
  (name) => `kanthorq_${name}`,
);

/** Where the registries and the tables of streams and consumers disagree. */
export async function checkTables(engine: Engine, catalog: Catalog): Promise<Diagnosis[]> {
  const found: Diagnosis[] = [];
  for (const { name, tableName } of catalog.streams.filter(({ exists }) => !exists)) {
    found.push({
      code: 'table-missing',
      stream: name,
      message: `The table ${quote(tableName)} of the stream ${quote(name)} is missing, and its events with it.`,
      fix: 'Make it anew, empty. Only a backup can bring the events back.',
      automatic: true,
      repair: () => createStream(engine, name),
    });
  }

  const registered = new Set(catalog.streams.map(({ name }) => name));
  for (const name of new Set(catalog.consumers.map(({ stream }) => stream))) {
    if (registered.has(name)) continue;
    found.push({
      code: 'stream-unregistered',
      stream: name,
      message: `The stream ${quote(name)} has consumers, but is not in the registry.`,
      fix: 'Register it again.',
      automatic: true,
      repair: () => createStream(engine, name),
    });
  }

  for (const consumer of catalog.consumers.filter(({ exists }) => !exists)) {
    found.push({
      code: 'table-missing',
      stream: consumer.stream,
      consumer: consumer.name,
      message: `The table ${quote(consumer.tableName)} of the consumer ${quote(consumer.name)} is missing, and its tasks with it.`,
      fix: 'Make it anew, empty, at the same position. Then restart its subscribers, and replay the period in which it had unfinished tasks.',
      automatic: await hasNothingToRedo(engine, catalog, consumer),
      repair: () => recreateConsumer(engine, consumer),
    });
  }

  for (const { tableName, kind, number } of catalog.strays) {
    const [row] = await engine.db.read<{ used: boolean }>(
      sql`SELECT EXISTS (SELECT FROM ${engine.tables.named(tableName)}) AS used`,
    );
    // An empty table of a stream is taken up again when the stream is next used.
    if (kind === 'c') found.push(leftOver(engine, tableName, number, row?.used === true));
    else if (row?.used) found.push(unregistered(engine, tableName));
  }
  return found;
}

function createStream({ db, tables }: Engine, name: string): Promise<unknown> {
  return db.query(sql`SELECT ${tables.named('kanthorq_create_stream')}(${newId('stream')}, ${name})`, {
    planning: 'fresh',
    repeatable: true,
  });
}

/** Whether its stream holds no event for which it could have had a task. */
async function hasNothingToRedo(
  { db }: Engine,
  catalog: Catalog,
  consumer: CatalogConsumer,
): Promise<boolean> {
  const stream = catalog.streams.find(({ name }) => name === consumer.stream);
  if (!stream) return false;
  return !stream.exists || (await db.read(sql`SELECT FROM ${stream.table} LIMIT 1`)).length === 0;
}

function recreateConsumer({ db, tables }: Engine, { name, number }: CatalogConsumer): Promise<unknown> {
  const old = sql`current_setting('kanthorq.old_consumer')::jsonb`;
  return db.transaction(
    [
      sql`SELECT set_config('kanthorq.old_consumer', coalesce((
        SELECT to_jsonb(consumer) FROM ${tables.consumers} consumer WHERE name = ${name} AND number = ${number} FOR UPDATE
      ), 'null')::text, true)`,
      sql`SELECT ${tables.named('kanthorq_drop_consumer')}(${name}) WHERE ${old} <> 'null'`,
      sql`SELECT ${tables.named('kanthorq_create_consumer')}(${old}) WHERE ${old} <> 'null'`,
      sql`UPDATE ${tables.consumers} SET paused = true WHERE name = ${name} AND (${old} ->> 'paused')::boolean`,
      ...OUTLIVING_TASKS.map(
        (table) => sql`
          UPDATE ${tables.named(table)} SET consumer_number = (SELECT number FROM ${tables.consumers} WHERE name = ${name})
          WHERE consumer_number = ${number} AND ${old} <> 'null'`,
      ),
    ],
    { planning: 'fresh' },
  );
}

function leftOver({ db, tables }: Engine, tableName: string, number: number, used: boolean): Diagnosis {
  return {
    code: 'table-left-over',
    message: `The table ${quote(tableName)} belongs to no consumer${used ? ', and holds tasks that will never run' : ''}.`,
    fix: used ? `Once you have what you need of it: DROP TABLE ${tables.qualify(tableName)};` : 'Drop it.',
    automatic: !used,
    repair: used
      ? undefined
      : () =>
          db.query(sql`SELECT ${tables.named('kanthorq_drop_leftover')}(${number})`, { planning: 'fresh' }),
  };
}

function unregistered(engine: Engine, tableName: string): Diagnosis {
  const name = tableName.replace(/^kanthorq_stream_/, '');
  // A hash does not give the name back.
  const known = !/_[0-9a-f]{12}$/.test(name);
  return {
    code: 'stream-unregistered',
    stream: known ? name : undefined,
    message: `The table ${quote(tableName)} holds events, but no stream of the registry has it.`,
    fix: known
      ? `Register it again, as ${quote(name)}.`
      : 'Publish or subscribe to the stream under its old name, which registers it again.',
    automatic: known,
    repair: known ? () => createStream(engine, name) : undefined,
  };
}
