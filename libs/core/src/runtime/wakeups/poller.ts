import type { Database } from '../../database/connections/database.js';
import { hasCode } from '../../database/connections/failures.js';
import type { Tables } from '../../database/schema/tables.js';
import { join, raw, type Sql, sql } from '../../database/sql.js';
import { logFailure, Loop } from '../../support/loop.js';
import type { Settings } from '../options.js';

export interface Probe<Answer> {
  /** A stream whose committed events get their positions before the question is asked. */
  stream?: { number: number };
  /** It is asked along with the others, and causes no poll by itself. */
  passive?: boolean;
  /**
   * An expression of type json. Its text should stay the same, so that its plan is kept. It should read only
   * shared tables: a lock on a stream's or a consumer's would keep the others waiting.
   */
  question?(): Sql;
  /** Gets undefined if the poll could not tell. */
  answer?(answer: Answer | undefined): void;
}

/** A probe that comes or goes changes the statement of its group alone, and so leaves a small plan behind. */
const GROUP_SIZE = 10;

/** The safety net behind notifications. It asks for many at once, so that idle processes cost next to nothing. */
export class Poller {
  private readonly probes = new Set<Probe<unknown>>();
  private groups: Set<Probe<unknown>>[] = [];
  private readonly failing = new WeakSet<object>();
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
    const group = this.groups.find(({ size }) => size < GROUP_SIZE) ?? new Set();
    if (probe.question && group.add(probe).size === 1 && !this.groups.includes(group))
      this.groups.push(group);
    this.probes.add(probe);
    if (!probe.passive) this.loop.start(this.settings.pollInterval);
    return () => {
      this.probes.delete(probe);
      group.delete(probe);
      this.groups = this.groups.filter(({ size }) => size > 0);
    };
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private async poll(): Promise<number> {
    const probes = [...this.probes];
    if (probes.every(({ passive }) => passive)) return this.settings.pollInterval;
    // Sorted, so that two processes take the streams' locks in the same order.
    const streams = [...new Set(probes.flatMap((probe) => probe.stream?.number ?? []))].toSorted(
      (a, b) => a - b,
    );
    const sequence = sql`
      SELECT count(${this.tables.named('kanthorq_sequence')}(number)) FROM unnest(${streams}::integer[]) number`;
    for (const [index, group] of [...this.groups].entries()) await this.ask(group, index === 0 && sequence);
    for (const probe of probes) if (!probe.question && this.probes.has(probe)) probe.answer?.(undefined);
    return this.settings.pollInterval;
  }

  private async ask(group: Set<Probe<unknown>>, first: Sql | false): Promise<void> {
    const probes = [...group];
    const questions = probes.map((probe, index) => sql`(${probe.question?.()}) AS "${raw(index)}"`);
    const statement = sql`SELECT ${join(questions, ', ')}`;
    let answers: Record<number, unknown> | undefined;
    try {
      // The questions come after the commit, so that a slow one holds no stream's lock.
      const results = await this.db.transaction([first || statement], {
        share: 'background',
        after: first ? statement : undefined,
      });
      answers = results.at(-1)?.rows[0];
      this.failing.delete(group);
    } catch (error) {
      if (!hasCode(error, 'DATABASE_ERROR')) throw error;
      if (!this.failing.has(group)) logFailure(this.settings.logger, 'Polling', error);
      this.failing.add(group);
    }
    probes.forEach((probe, index) => group.has(probe) && probe.answer?.(answers?.[index]));
  }
}
