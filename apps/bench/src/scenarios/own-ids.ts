import { drain, sendSingles } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'own-ids',
  title: "Single sends with the caller's own ids, 64 in flight",
  method: 'As the single sends. Each own id is a random UUID.',
  contenders: ['kanthorq'],
  variants: ['own ids', 'default ids'],
  columns: { rate: 'events/s', events: 'events' },
  workload: (variant) => ({ ownIds: variant === 'own ids' }),
  async measure(trial): Promise<Figures> {
    const sent = await sendSingles(trial, 64);
    await drain(trial, sent);
    return sent;
  },
};
