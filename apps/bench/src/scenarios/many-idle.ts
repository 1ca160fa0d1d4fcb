import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../events.js';
import { serverUsage, type Usage } from '../harness/server-usage.js';
import { finish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'many-idle',
  title: '1,000 idle consumers in one process',
  method:
    "A minute of idling, so that it holds a clean-up, from 10 seconds after the start. PostgreSQL's figures are " +
    "of all its processes, without shared buffers, and Node's include Nest. Memory is the most that was seen in " +
    'that minute. Then stats() is timed, on its first call, and every consumer must handle an event.',
  contenders: ['kanthorq-default'],
  columns: {
    postgresCore: 'PostgreSQL, % of a core',
    postgresMegabytes: 'PostgreSQL, MB',
    nodeCore: 'Node, % of a core',
    nodeMegabytes: 'Node, MB',
    stats: 'stats(), ms',
    consumers: 'consumers',
  },
  workload: (_, quick) => ({ consumers: quick ? 50 : 1000 }),
  async measure(trial): Promise<Figures> {
    const { servers, workload } = trial.options;
    trial.options.progress('making the consumers');
    const worker = await trial.worker({ events: 1 });
    await worker.call('start');
    await sleep(trial.size(10_000, 1000));

    trial.options.progress('idling');
    const sample = async (): Promise<{ at: number; postgres: Usage; node: Usage }> => ({
      at: now(),
      postgres: await serverUsage(servers),
      node: await worker.call('usage'),
    });
    const samples = [await sample()];
    while (samples.length <= trial.size(60, 3)) samples.push(await sleep(1000).then(sample));
    const [first, last] = [samples[0]!, samples.at(-1)!];
    const core = (side: 'postgres' | 'node'): number =>
      (100 * (last[side].processorTime - first[side].processorTime)) / (last.at - first.at);
    const megabytes = (side: 'postgres' | 'node'): number =>
      Math.max(...samples.map((each) => each[side].megabytes));

    const stats = await worker.call('timeStats');
    const publisher = await trial.publisher({ install: false });
    await publisher.call('sendBatches', 1, 1, {});
    await publisher.call('close');
    await finish(trial, [worker], { events: 1 });
    return {
      postgresCore: core('postgres'),
      postgresMegabytes: megabytes('postgres'),
      nodeCore: core('node'),
      nodeMegabytes: megabytes('node'),
      stats,
      consumers: workload.consumers!,
    };
  },
};
