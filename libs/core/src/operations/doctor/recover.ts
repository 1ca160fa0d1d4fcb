// The doctor's quick checks, at each start: a restore, a replica or a test suite may have been at the schema.
import { hasCode } from '../../database/connections/failures.js';
import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { Loop } from '../../support/loop.js';
import { messageOf, quote } from '../../support/text.js';
import { type Catalog, readCatalog } from './catalog.js';
import { checkReaders } from './check-readers.js';
import { checkSequences } from './check-sequences.js';
import { checkTables } from './check-tables.js';
import { describeTrigger, isDeaf, unguardedStreams } from './check-triggers.js';
import { type Diagnosis, toFinding } from './finding.js';
import { TriggerRepair } from './trigger-repair.js';

const FIRST_PAUSE = 200;
const LONGEST_PAUSE = 3000;
const REPAIR = '"kanthorq doctor --repair"';

/** Repairs where nothing can be lost, and logs the repair for the rest. It changes nothing in a sound schema. */
export async function recoverAtStart(engine: Engine): Promise<void> {
  try {
    let catalog = await readCatalog(engine);
    if (!catalog.mayRepair) return;
    let tables = await checkTables(engine, catalog);
    if (await repairAutomatic(engine, tables))
      tables = await checkTables(engine, (catalog = await readCatalog(engine)));
    await repairAutomatic(engine, await checkSequences(engine, catalog));
    await setTriggers(engine, catalog);
    report(engine, [...tables, ...(await checkReaders(engine))]);
    await reportEmptyLogs(engine, catalog);
  } catch (error) {
    // The rest of the schema may well work.
    if (!hasCode(error, 'DATABASE_ERROR', 'PERMISSION_DENIED')) throw error;
    engine.logger.warn(`The schema could not be checked, so run "kanthorq doctor". ${messageOf(error)}`);
  }
}

/** Returns whether there was anything to do. */
async function repairAutomatic({ logger }: Engine, found: Diagnosis[]): Promise<boolean> {
  const due = found.filter(({ automatic }) => automatic);
  for (const diagnosis of due) {
    await diagnosis.repair?.();
    if (toFinding(diagnosis).severity === 'damage') logger.warn(`Repaired: ${diagnosis.message}`);
  }
  return due.length > 0;
}

function report({ logger }: Engine, found: Diagnosis[]): void {
  for (const { severity, message, fix, repairable } of found.map(toFinding))
    if (severity === 'damage') logger.error(`${message} ${repairable ? `Run ${REPAIR}.` : fix}`);
}

/** A stream on which a transaction is open is left to the background, so that the start waits for nobody. */
async function setTriggers(engine: Engine, catalog: Catalog): Promise<void> {
  const waiting = new Set<TriggerRepair>();
  for (const stream of unguardedStreams(catalog)) {
    if (isDeaf(stream))
      engine.logger.warn(
        `${describeTrigger(stream)} It is being restored. Run ${REPAIR} for events that are still missed.`,
      );
    const repair = new TriggerRepair(engine, stream);
    if (!(await repair.attempt())) waiting.add(repair);
  }
  if (waiting.size === 0) return;

  let pause = FIRST_PAUSE;
  const step = async (): Promise<number> => {
    for (const repair of waiting) if (engine.closing || (await repair.attempt())) waiting.delete(repair);
    if (waiting.size === 0) void loop.stop();
    return (pause = Math.min(1.5 * pause, LONGEST_PAUSE));
  };
  const loop = new Loop('Setting the triggers of streams', engine.logger, step, { incidental: true });
  loop.start(pause);
}

/** Their events may have been handled already, so whether to deliver them again is for a person to say. */
async function reportEmptyLogs({ db, tables, logger }: Engine, catalog: Catalog): Promise<void> {
  const unplaced = sql`
    FROM ${tables.streams} WHERE NOT EXISTS (SELECT FROM ${tables.commitLog} WHERE stream_number = number OFFSET 0)
      AND NOT EXISTS (SELECT FROM ${tables.arrivals} WHERE stream_number = number OFFSET 0)
      AND NOT EXISTS (SELECT FROM ${tables.copies} WHERE stream_number = number OFFSET 0)`;
  const filled = await db.read<{ number: number }>(sql`
    SELECT number ${unplaced} AND pg_relation_size(to_regclass(format('%I.%I', ${tables.schema}::text, table_name))) > 0`);
  for (const { name, number, table } of catalog.streams) {
    if (!filled.some((stream) => stream.number === number)) continue;
    const lost = await db.read(
      sql`SELECT ${unplaced} AND number = ${number} AND EXISTS (SELECT FROM ${table})`,
    );
    if (lost.length > 0)
      logger.error(
        `The stream ${quote(name)} holds events, but its commit log is empty, so they are not delivered. Run ${REPAIR}.`,
      );
  }
}
