import { initial } from './0001-initial/index.js';

export interface Migration {
  version: number;
  name: string;
  /** The oldest format version whose code still works after this migration, as in a rolling deploy. */
  compatibleFrom: number;
  /** PL/pgSQL statements, given the quoted schema name. */
  statements(schema: string): string;
}

/** Append only. A released migration is never edited, and so imports nothing that may change. */
export const MIGRATIONS: readonly Migration[] = [initial];
