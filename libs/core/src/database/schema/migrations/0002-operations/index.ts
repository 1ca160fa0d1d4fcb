import type { Migration } from '../index.js';
import { arrivals } from './arrivals.js';
import { withGrants } from './grants.js';
import { history } from './history.js';
import { queue } from './queue.js';
import { repairs } from './repairs.js';
import { schedules } from './schedules.js';
import { store } from './store.js';

const parts = [arrivals, repairs, queue, store, schedules, history];

export const operations: Migration = {
  version: 2,
  name: 'operations',
  compatibleFrom: 1,
  statements: (schema) => withGrants(schema, parts.map((part) => part(schema)).join('\n')),
};
