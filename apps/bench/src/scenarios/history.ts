import { analyze, drain, publish } from '../harness/steps.js';
import { backlogSize } from './drain.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'history',
  title: 'With events and finished tasks already stored',
  method:
    'Publishes and drains as above. The history is really published and handled, once, then vacuumed; ' +
    'each run gets a copy of that database.',
  contenders: ['kanthorq'],
  variants: ['empty', 'full'],
  columns: { publish: 'published/s', drain: 'drained/s', history: 'already stored', events: 'events' },
  async measure(trial): Promise<Figures> {
    const history = trial.options.variant === 'full' ? trial.size(2_000_000, 50_000) : 0;
    if (history > 0) {
      await trial.restore(async () => {
        await publish(trial, { events: history });
        await drain(trial, { events: history });
        await trial.db.query('VACUUM ANALYZE');
      });
    }
    const backlog = { events: backlogSize(trial), history };
    const published = await publish(trial, backlog);
    await analyze(trial);
    return { publish: published.rate, drain: (await drain(trial, backlog)).rate, ...backlog };
  },
};
