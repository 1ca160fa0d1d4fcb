import { type ConnectOptions, KanthorQ, KanthorQError, type KanthorQLogger } from 'nestjs-kanthorq/core';
import { Exit, Failure } from './exit.js';
import { shellWord } from './layout.js';
import { quote } from './shared.js';
import { type Surroundings, Terminal } from './terminal.js';

export interface GlobalOptions {
  connection?: string;
  schema?: string;
  json?: boolean;
}

/** One run of the command line: its options, its terminal and its connection. */
export class Session {
  readonly terminal: Terminal;
  readonly logger: KanthorQLogger;
  private q: KanthorQ | undefined;

  constructor(
    readonly io: Surroundings,
    private readonly options: () => GlobalOptions,
  ) {
    this.terminal = new Terminal(io);
    const note = (message: string): void => this.terminal.note(message);
    this.logger = { log: note, warn: note, error: note };
  }

  get json(): boolean {
    return this.options().json === true;
  }

  /** Undefined for the default one. */
  get schema(): string | undefined {
    return this.options().schema ?? (this.io.env.KANTHORQ_SCHEMA || undefined);
  }

  get target(): { connection: string; schema: string | undefined } {
    const connection = this.options().connection ?? this.io.env.KANTHORQ_POSTGRES_URI;
    if (connection) return { connection, schema: this.schema };
    throw new Failure(
      Exit.badInput,
      'Say which database: --connection postgres://user:password@host:5432/database, or set KANTHORQ_POSTGRES_URI.',
    );
  }

  /** It changes no schema unless told to, so that a mistyped name is reported instead of created. */
  async connect(options: Partial<ConnectOptions> = {}): Promise<KanthorQ> {
    const settings = {
      migrate: false,
      cleanUpInterval: false,
      runSchedules: false,
      telemetry: false,
      logger: this.logger,
    } as const;
    try {
      this.q = await KanthorQ.connect({ ...this.target, ...settings, ...options });
      if (this.io.signal.aborted) throw new Failure(Exit.interrupted, 'Interrupted.');
      return this.q;
    } catch (error) {
      if (!(error instanceof KanthorQError) || error.code !== 'SCHEMA_OUTDATED') throw error;
      const { schema, version } = await KanthorQ.migrationStatus(this.target);
      throw new Failure(
        Exit.schemaNotReady,
        version === 0
          ? `This database has no KanthorQ schema ${quote(schema)}. Check --schema and --connection, or create it with "kanthorq migrate up".`
          : `The schema ${quote(schema)} is older than this release. Run "kanthorq migrate up".`,
      );
    }
  }

  /** For a first try on an empty database. It creates only the default schema, whose name cannot be a typo. */
  async connectOrInstall(options: Partial<ConnectOptions> = {}): Promise<KanthorQ> {
    const status = this.schema === undefined ? await KanthorQ.migrationStatus(this.target) : undefined;
    const migrate = status?.version === 0;
    const q = await this.connect({ ...options, migrate });
    if (migrate) this.terminal.note(`Created the schema ${quote(status.schema)}.`);
    return q;
  }

  /** A command on the same schema, to paste into a shell. */
  command(
    name: string,
    operands: string[],
    options: Record<string, string | string[] | undefined> = {},
  ): string {
    const flags = Object.entries({ schema: this.schema, ...options }).flatMap(([flag, value]) =>
      [value ?? []].flat().flatMap((one) => [`--${flag}`, one]),
    );
    const words = [...flags, ...(operands.some((word) => word.startsWith('-')) ? ['--'] : []), ...operands];
    return ['kanthorq', name, ...words.map(shellWord)].join(' ');
  }

  /** Prints `data` for scripts, or `lines` for people. */
  async show(data: unknown, lines: () => string | string[]): Promise<void> {
    await this.terminal.print(this.json ? JSON.stringify(data, null, 2).split('\n') : lines());
  }

  /** Returns only if the change is wanted. */
  async confirm(question: string, { yes }: { yes?: boolean }): Promise<void> {
    if (yes) return;
    if (!this.terminal.canAsk) {
      throw new Failure(Exit.badInput, `${question} There is no terminal to ask on, so confirm with --yes.`);
    }
    const answer = await this.terminal.ask(`${question} [y/N] `);
    if (!/^y(es)?$/i.test(answer.trim())) throw new Failure(Exit.unchanged, 'Nothing was changed.');
  }

  async close(): Promise<void> {
    await this.q?.close();
  }
}
