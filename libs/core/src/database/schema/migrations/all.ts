import { initial } from './0001-initial/index.js';
import { operations } from './0002-operations/index.js';
import type { Migration } from './index.js';

/** Append only. A released migration is never edited, and so imports nothing that may change. */
export const MIGRATIONS: readonly Migration[] = [initial, operations];
