import { stop } from '../harness/steps.js';
import { median, range } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

const WAIT: number = 500;
const BURST: number = 5;

export const scenario: Scenario = {
  name: 'debounce',
  title: 'Debounce by 500 ms',
  method:
    "Each key gets 5 events, about 25 ms apart. A key's last event must be handled, and its lateness counts from " +
    '500 ms after it was sent.',
  contenders: ['kanthorq-default', 'bullmq-postgres', 'bullmq-redis'],
  columns: { calls: 'calls for each key', p50: 'lateness, p50 ms', worst: 'lateness, most ms', keys: 'keys' },
  workload: () => ({ limits: { debounce: { wait: WAIT } } }),
  async measure(trial): Promise<Figures> {
    const keys = trial.size(50, 8);
    const publisher = await trial.publisher();
    const worker = await trial.worker({ events: keys * BURST, recordLatency: true, recordCalls: true });
    await worker.call('start');
    await publisher.call('sendPaced', keys * BURST, 25, { keys, keyRun: BURST });
    await publisher.call('close');
    const lastOfEach = range(keys).map((key) => (key + 1) * BURST - 1);
    const latencies = await worker.call('awaitStarted', lastOfEach, 20_000);
    if (latencies.includes(0)) throw new Error("A key's last event was never handled.");
    const [report] = await stop([worker]);
    const lateness = latencies.map((latency) => latency - WAIT);
    return { calls: report!.calls.length / keys, p50: median(lateness), worst: Math.max(...lateness), keys };
  },
};
