import { partsOf } from '../../database/schema/inventory.js';
import { type MigrationStatus, prepareSchema, readSchema } from '../../database/schema/migrate.js';
import { restoreFunctions, restoreTables } from '../../database/schema/restore-parts.js';
import type { Engine } from '../../runtime/engine.js';
import { aBoolean, checkOptions } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import { advise } from './advice.js';
import { readCatalog } from './catalog.js';
import { checkPositions } from './check-positions.js';
import { checkReaders } from './check-readers.js';
import { checkSequences } from './check-sequences.js';
import { checkTables } from './check-tables.js';
import { checkTriggers, isDeaf } from './check-triggers.js';
import { type Diagnosis, type Finding, listed, toFinding } from './finding.js';

export interface DoctorOptions {
  /** Also makes the repairs that the findings describe. Default false, which changes nothing. */
  repair?: boolean;
}

export interface DoctorReport {
  schema: string;
  /** Whether none of `findings` is damage. */
  healthy: boolean;
  /** Damage first. After a repair, what is left. */
  findings: Finding[];
  repaired: Finding[];
}

/** One repair can uncover the next: tables, then their registries, then their events. */
const ROUNDS = 4;

/** For a schema that may be unfit to start on. It closes the engine, at once if `signal` aborts. */
export async function runDoctorAlone(
  engine: Engine,
  { signal, ...options }: DoctorOptions & { signal?: AbortSignal },
): Promise<DoctorReport> {
  const close = (): void => void engine.db.close();
  signal?.addEventListener('abort', close);
  try {
    signal?.throwIfAborted();
    return await runDoctor(engine, options);
  } finally {
    signal?.removeEventListener('abort', close);
    await engine.close();
  }
}

/** Checks a schema, and repairs it if asked to. */
export async function runDoctor(engine: Engine, options: DoctorOptions = {}): Promise<DoctorReport> {
  checkOptions('doctor', options, { repair: aBoolean });
  let found = await examine(engine);
  const tried = new Map<string, Diagnosis>();
  for (let round = 0; options.repair && round < ROUNDS; round++) {
    const due = found.filter((diagnosis) => diagnosis.repair && !tried.has(identity(diagnosis)));
    if (due.length === 0) break;
    for (const diagnosis of due) {
      tried.set(identity(diagnosis), diagnosis);
      await diagnosis.repair?.();
    }
    found = await examine(engine);
  }
  for (const diagnosis of found) tried.delete(identity(diagnosis));

  const findings = found.map(toFinding);
  const damage = findings.filter(({ severity }) => severity === 'damage');
  return {
    schema: engine.tables.schema,
    healthy: damage.length === 0,
    findings: [...damage, ...findings.filter(({ severity }) => severity === 'advice')],
    repaired: [...tried.values()].map(toFinding),
  };
}

function identity({ code, message }: Diagnosis): string {
  return `${code} ${message}`;
}

async function examine(engine: Engine): Promise<Diagnosis[]> {
  const { db, tables } = engine;
  const { status, missing, remains } = await readSchema(db, tables);
  const unusable = checkSchema(engine, status, missing, remains);
  if (unusable) return [unusable];

  const catalog = await readCatalog(engine);
  const current = status.pending.length === 0;
  const lost = partsOf('FUNCTION', status.version).filter((name) => !catalog.functions.includes(name));
  if (lost.length > 0 && status.version <= status.latest) {
    return [
      {
        code: 'function-missing',
        message: `The schema has lost functions: ${listed(lost)}.`,
        fix: 'Make them anew, as the owner.',
        repair: () => restoreFunctions(db, tables, lost, status.version),
      },
    ];
  }

  const found = [
    ...(await checkTables(engine, catalog)),
    // Version 1 has neither the triggers that fire always, nor the function that reads sequences.
    ...checkTriggers(engine, current ? catalog : { ...catalog, streams: catalog.streams.filter(isDeaf) }),
    ...(current ? await checkSequences(engine, catalog) : []),
    ...(await checkReaders(engine)),
  ];
  for (const stream of catalog.streams)
    if (stream.exists) found.push(...(await checkPositions(engine, stream, current)));
  if (!current)
    found.unshift(
      outdated(
        engine,
        status,
        found.some(({ repair }) => repair),
      ),
    );
  return [...found, ...(await advise(engine, catalog))];
}

/** What keeps all other checks from running. */
function checkSchema(
  engine: Engine,
  status: MigrationStatus,
  missing: string[],
  remains: boolean,
): Diagnosis | undefined {
  const { db, tables } = engine;
  const schema = quote(status.schema);
  if (!status.compatible) {
    return {
      code: 'schema-too-new',
      message: `The schema ${schema} has format version ${status.version}, and this release knows only up to ${status.latest}.`,
      fix: 'Upgrade nestjs-kanthorq.',
    };
  }
  if (status.version === 0 && !remains) {
    return {
      code: 'schema-missing',
      message: `This database has no KanthorQ schema ${schema}.`,
      fix: 'Check the connection and the name of the schema, or create it with "kanthorq migrate up".',
    };
  }
  if (status.version > 0 && missing.length === 0) return undefined;
  return {
    code: 'table-missing',
    message:
      missing.length > 0
        ? `The schema ${schema} has lost tables: ${listed(missing)}.`
        : `The schema ${schema} has lost the record of its migrations, and perhaps tables.`,
    fix: 'Make what is missing anew, empty, as the owner. Only a backup can bring back what it held.',
    repair: () => restoreTables(db, tables),
  };
}

function outdated({ db, tables }: Engine, { version, latest }: MigrationStatus, needed: boolean): Diagnosis {
  return {
    code: 'schema-outdated',
    message: `The schema has format version ${version}, and this release writes ${latest}. Its sequences were not checked.`,
    fix: needed
      ? 'Migrate it, which the other repairs need. Running instances can go on.'
      : 'Run "kanthorq migrate up".',
    repair: needed ? () => prepareSchema(db, tables, true) : undefined,
  };
}
