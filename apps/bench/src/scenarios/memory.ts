import { drain, publish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'memory',
  title: 'Worker memory on a large backlog',
  method:
    "The process's peak resident size, Nest included, with no heap limit set. The large bodies are repetitive text.",
  contenders: ['kanthorq-default'],
  variants: ['small bodies', '5 MB bodies'],
  columns: { megabytes: 'peak MB', rate: 'tasks/s', events: 'events' },
  async measure(trial): Promise<Figures> {
    const large = trial.options.variant === '5 MB bodies';
    const backlog = large
      ? { events: trial.size(1000, 30), shape: { padding: 5_000_000 } }
      : { events: trial.size(1_000_000, 50_000) };
    await trial.restore(() => publish(trial, backlog, large ? 4 : 1000));
    const { peakMegabytes, rate } = await drain(trial, backlog);
    return { megabytes: peakMegabytes, rate, events: backlog.events };
  },
};
