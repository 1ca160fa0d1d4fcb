export interface Migration {
  version: number;
  name: string;
  /** The oldest format version whose code still works after this migration, as in a rolling deploy. */
  compatibleFrom: number;
  /** PL/pgSQL statements, given the quoted schema name. */
  statements(schema: string): string;
}
