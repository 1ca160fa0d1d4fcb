import { sendSingles } from '../harness/steps.js';
import type { Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'store-writes',
  title: 'Store writes with an expected version, 32 in flight',
  method: 'As the single sends. Each write is one message, and no two in flight are to the same entity.',
  contenders: ['kanthorq', 'emmett'],
  variants: ['new entities', '10 to an entity'],
  columns: { rate: 'writes/s', events: 'writes' },
  workload: (variant) => ({ messagesPerEntity: variant === 'new entities' ? 1 : 10 }),
  measure: (trial) => sendSingles(trial, 32),
};
