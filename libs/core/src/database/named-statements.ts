import type { Database, RunOptions } from './connections/database.js';
import type { Sql } from './sql.js';

declare const row: unique symbol;

/** A statement that answers with one such row, or none. */
export type Statement<Row> = Sql & { readonly [row]?: Row };

/** The statements of a transaction by name, in order. One that is undefined is left out. */
export type Statements = Record<string, Sql | undefined>;

export type Answers<Named extends Statements> = {
  [Name in keyof Named]: NonNullable<Named[Name]> extends Statement<infer Row> ? Row | undefined : never;
};

/** Runs the statements in one transaction, and gives the first row of each under its name. */
export async function runNamed<Named extends Statements>(
  db: Database,
  named: Named,
  options?: RunOptions,
): Promise<{ answers: Answers<Named>; after: unknown[] }> {
  const present = Object.entries(named).filter((entry): entry is [string, Sql] => entry[1] !== undefined);
  const results = await db.transaction(
    present.map(([, statement]) => statement),
    options,
  );
  const answers = Object.fromEntries(present.map(([name], index) => [name, results[index]?.rows[0]]));
  return { answers: answers as Answers<Named>, after: results[present.length]?.rows ?? [] };
}
