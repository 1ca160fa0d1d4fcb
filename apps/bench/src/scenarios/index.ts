import { fairness, priority } from './behind-a-backlog.js';
import { scenario as debounce } from './debounce.js';
import { scenario as drain } from './drain.js';
import { scenario as fanOut } from './fan-out.js';
import { scenario as filter } from './filter.js';
import { scenario as globalConcurrency } from './global-concurrency.js';
import { scenario as history } from './history.js';
import { scenario as idle } from './idle.js';
import { scenario as latency } from './latency.js';
import { scenario as manyIdle } from './many-idle.js';
import { scenario as memory } from './memory.js';
import { scenario as ordered } from './ordered.js';
import { scenario as ownIds } from './own-ids.js';
import { scenario as pinned } from './pinned.js';
import { scenario as projection } from './projection.js';
import { scenario as publish } from './publish.js';
import { scenario as rateLimit } from './rate-limit.js';
import { scenario as scaling } from './scaling.js';
import { manySchedules, ticks } from './schedules.js';
import { scenario as send } from './send.js';
import { scenario as storeWrites } from './store-writes.js';
import { transactional, transactionalBatches, transactionalProjection } from './transactional.js';
import { scenario as transactions } from './transactions.js';
import { scenario as unanalysed } from './unanalysed.js';
import type { Scenario } from './scenario.js';

export const SCENARIOS: Scenario[] = [
  publish,
  send,
  ownIds,
  storeWrites,
  drain,
  unanalysed,
  ordered,
  projection,
  transactional,
  transactionalBatches,
  transactionalProjection,
  latency,
  transactions,
  fanOut,
  filter,
  scaling,
  rateLimit,
  globalConcurrency,
  fairness,
  priority,
  debounce,
  ticks,
  manySchedules,
  idle,
  manyIdle,
  history,
  memory,
  pinned,
];
