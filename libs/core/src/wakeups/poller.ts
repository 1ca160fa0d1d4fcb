import type { Database } from '../database/database.js';
import { SqlState, sqlState } from '../database/failures.js';
import { join, raw, type Sql, sql } from '../database/sql.js';
import type { Settings } from '../options.js';
import type { Tables } from '../schema/tables.js';
import { Loop } from '../support/loop.js';

export interface Probe<Answer> {
  /** A stream whose committed events get their positions before the question is asked. */
  stream?: { number: number };
  /** An expression of type json. Its text should stay the same, so that its plan is kept. */
  question(): Sql;
  /** Gets undefined if the poll could not tell, because a table has gone. */
  answer(answer: Answer | undefined): void;
}

/** Keeps a statement's parameters and planning time in bounds. */
const PROBES_PER_STATEMENT = 200;

/** The safety net behind notifications. It asks for everybody at once, so idle consumers cost next to nothing. */
export class Poller {
  private readonly probes = new Set<Probe<unknown>>();
  private readonly loop: Loop;

  constructor(
    private readonly db: Database,
    private readonly tables: Tables,
    private readonly settings: Settings,
  ) {
    this.loop = new Loop('Polling', settings.logger, () => this.poll());
  }

  /** Returns how to stop. */
  watch<Answer>(probe: Probe<Answer>): () => void {
    this.probes.add(probe);
    this.loop.start(this.settings.pollInterval);
    return () => void this.probes.delete(probe);
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private async poll(): Promise<number> {
    const probes = [...this.probes];
    for (let start = 0; start < probes.length; start += PROBES_PER_STATEMENT) {
      const group = probes.slice(start, start + PROBES_PER_STATEMENT);
      const answers = await this.ask(group);
      group.forEach((probe, index) => this.probes.has(probe) && probe.answer(answers[index]));
    }
    return this.settings.pollInterval;
  }

  private async ask(probes: Probe<unknown>[]): Promise<unknown[]> {
    // Sorted, so that two processes take the streams' locks in the same order.
    const streams = [...new Set(probes.flatMap((probe) => probe.stream?.number ?? []))].toSorted(
      (a, b) => a - b,
    );
    const questions = probes.map((probe, index) => sql`(${probe.question()}) AS "${raw(index)}"`);
    try {
      // The questions come after the commit, so that a slow one holds no stream's lock.
      const [, { rows }] = await this.db.transaction<[unknown, Record<number, unknown>]>(
        [
          sql`SELECT count(${this.tables.named('kanthorq_sequence')}(number)) FROM unnest(${streams}::integer[]) number`,
        ],
        { lane: 'background', after: sql`SELECT ${join(questions, ', ')}` },
      );
      return probes.map((_, index) => rows[0]?.[index]);
    } catch (error) {
      if (sqlState(error) === SqlState.undefinedTable) return [];
      throw error;
    }
  }
}
