import fs from 'node:fs/promises';
import path from 'node:path';
import type pg from 'pg';
import type { Contender, Setup, Workload } from '../contenders/contender.js';
import { loadContender } from '../contenders/index.js';
import type { ContenderName, Tuning } from '../settings.js';
import type { PublisherRole } from './publisher-role.js';
import { Remote } from './remote.js';
import { connect, type Servers } from './servers.js';
import { describeStatements, resetStatements, trackStatements } from './statements.js';
import type { WorkerPlan, WorkerRole } from './worker-role.js';

export const DATABASE: string = 'trial';

export interface TrialOptions {
  servers: Servers;
  contender: ContenderName;
  variant?: string;
  workload: Workload;
  tuning: Tuning;
  quick: boolean;
  /** Where profiles go, as a path without its extension. None are taken without it. */
  profile?: string;
  progress(text: string): void;
}

/** One measurement's world: a new database, an empty Redis, and the processes started on them. */
export class Trial {
  db!: pg.Client;
  /** This process's copy of the contender, used only to ask the server what it holds. */
  inspector!: Contender;
  private readonly setup: Setup;
  private readonly processes: { end(): Promise<void> }[] = [];

  constructor(readonly options: TrialOptions) {
    const { servers, contender, tuning, workload } = options;
    this.setup = {
      contender,
      tuning,
      workload,
      postgresUrl: servers.urlOf(DATABASE, servers.ports.postgres),
      redisPort: servers.ports.redis,
    };
  }

  /** Chooses between a size for the full run and one for `--quick`. */
  size(full: number, quick: number): number {
    return this.options.quick ? quick : full;
  }

  async open(): Promise<void> {
    this.inspector = await loadContender(this.setup);
    await this.options.servers.redis?.clear();
    await this.createDatabase('template0');
  }

  /** Starts from a copy of what `fill` made in the scenario's first run, because filling takes long. */
  async restore(fill: () => Promise<unknown>): Promise<void> {
    // Redis has no templates.
    if (this.options.contender === 'bullmq-redis') {
      await fill();
      return;
    }
    const { admin } = this.options.servers;
    const template = admin.escapeIdentifier(`filled ${this.options.contender} ${this.options.variant}`);
    const { rowCount } = await admin.query('SELECT FROM pg_database WHERE quote_ident(datname) = $1', [
      template,
    ]);
    if (rowCount) {
      await this.dropDatabase();
    } else {
      await fill();
      await this.db.end();
      await admin.query(`ALTER DATABASE ${DATABASE} RENAME TO ${template}`);
    }
    this.options.progress('copying the database');
    await this.createDatabase(template);
  }

  /** Installing starts KanthorQ's consumers for a moment, so it must be left out while events wait. */
  async publisher({ install = true }: { install?: boolean } = {}): Promise<Remote<PublisherRole>> {
    const publisher = this.spawn<PublisherRole>('publisher');
    await publisher.call('open', install);
    return publisher;
  }

  async worker(plan: WorkerPlan): Promise<Remote<WorkerRole>> {
    const worker = this.spawn<WorkerRole>('worker');
    await worker.call('open', plan);
    return worker;
  }

  /** Runs `work`, and also tells how many bytes of WAL the server wrote meanwhile. */
  async withWal<T>(work: () => Promise<T>): Promise<[result: T, walBytes: number]> {
    const position = async (): Promise<number> => {
      const { rows } = await this.db.query<{ at: string }>(
        "SELECT pg_current_wal_insert_lsn() - '0/0' AS at",
      );
      return Number(rows[0]!.at);
    };
    const before = await position();
    return [await work(), (await position()) - before];
  }

  async close(): Promise<void> {
    await Promise.all(this.processes.map((process) => process.end()));
    const { profile, servers } = this.options;
    if (profile) await fs.writeFile(`${profile}.sql.txt`, await describeStatements(servers.admin, DATABASE));
    await this.dropDatabase();
  }

  private spawn<R>(role: 'publisher' | 'worker'): Remote<R> {
    const { profile } = this.options;
    const file = `${profile}-${this.processes.length + 1}-${role}.cpuprofile`;
    const flags = [
      '--cpu-prof',
      `--cpu-prof-dir=${path.dirname(file)}`,
      `--cpu-prof-name=${path.basename(file)}`,
    ];
    const remote = new Remote<R>(role, this.setup, profile ? flags : []);
    this.processes.push(remote);
    return remote;
  }

  private async createDatabase(template: string): Promise<void> {
    const { admin } = this.options.servers;
    // This strategy ends with a checkpoint, so no measurement pays for the writes of the one before.
    await admin.query(`CREATE DATABASE ${DATABASE} TEMPLATE ${template} STRATEGY FILE_COPY`);
    if (this.options.profile) {
      await trackStatements(admin, DATABASE, 'all');
      await resetStatements(admin);
    }
    this.db = await connect(this.options.servers.urlOf(DATABASE));
  }

  private async dropDatabase(): Promise<void> {
    await this.db?.end();
    await this.options.servers.admin.query(`DROP DATABASE IF EXISTS ${DATABASE} WITH (FORCE)`);
  }
}

export async function dropFilledDatabases({ admin }: Servers): Promise<void> {
  const { rows } = await admin.query<{ name: string }>(
    "SELECT quote_ident(datname) AS name FROM pg_database WHERE datname LIKE 'filled %'",
  );
  for (const { name } of rows) await admin.query(`DROP DATABASE ${name}`);
}
