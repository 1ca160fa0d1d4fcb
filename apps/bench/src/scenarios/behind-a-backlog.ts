// How long an event waits that a limit should let past a million others.
import { now, type Shape } from '../events.js';
import { publish, stop } from '../harness/steps.js';
import type { Trial } from '../harness/trial.js';
import { median, mostAtOnce, perSecond, range } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

const CONCURRENCY: number = 20;
const HANDLER_TIME: number = 20;
/** A wait is followed for this long. */
const PATIENCE: number = 60_000;

const COLUMNS: Scenario['columns'] = {
  first: 'first wait, ms',
  p50: 'later waits, p50 ms',
  worst: 'later waits, most ms',
  bulk: 'backlog, tasks/s',
  peak: 'backlog, most at once',
  events: 'backlog',
};

const METHOD: string =
  'One worker runs up to 20 handlers of 20 ms. The first event is sent as it starts on the untouched backlog. ' +
  'Once that has been handled, 20 more follow, 250 ms apart. A wait of 60,000 ms means that it had not ended by then.';

async function measureWaits(trial: Trial, newcomers: Shape): Promise<Figures> {
  const events = trial.size(1_000_000, 10_000);
  const later = range(trial.size(20, 4)).map((index) => events + 1 + index);
  await trial.restore(async () => {
    await publish(trial, { events, shape: { keys: 1 } });
    await trial.db.query('VACUUM ANALYZE');
  });
  const publisher = await trial.publisher({ install: false });
  const plan = { handlerTime: HANDLER_TIME, recordLatency: true, recordCalls: true };
  const worker = await trial.worker({ events: events + 1 + later.length, ...plan });

  async function waitsOf(numbers: number[]): Promise<number[]> {
    trial.options.progress(`sending ${numbers.length} past the backlog`);
    await publisher.call('sendPaced', numbers.length, 250, newcomers, numbers[0]);
    const waits = await worker.call('awaitStarted', numbers, PATIENCE);
    return waits.map((wait) => Math.min(wait || PATIENCE, PATIENCE));
  }

  await worker.call('start');
  const [first] = await waitsOf([events]);
  const from = now();
  const waits = await waitsOf(later);
  const until = now();
  await publisher.call('close');
  const [report] = await stop([worker]);
  const bulk = report!.calls.filter(({ key }) => key === 0);
  if (bulk.length === 0) throw new Error('Nothing of the backlog was handled, so no event had to pass it.');
  return {
    first: first!,
    p50: median(waits),
    worst: Math.max(...waits),
    bulk: perSecond(bulk.filter(({ start }) => start >= from && start < until).length, until - from),
    peak: mostAtOnce(bulk),
    events,
  };
}

export const fairness: Scenario = {
  name: 'fairness',
  title: "Another tenant's wait behind a million tasks of one tenant",
  method: `A tenant may run 5 tasks at once. ${METHOD}`,
  contenders: ['kanthorq-default', 'pg-boss'],
  columns: COLUMNS,
  workload: () => ({ concurrency: CONCURRENCY, lowLatency: true, limits: { keyConcurrency: 5 } }),
  measure: (trial) => measureWaits(trial, { keys: Infinity }),
};

export const priority: Scenario = {
  name: 'priority',
  title: "An urgent event's wait behind a million bulk tasks",
  method: METHOD,
  contenders: ['kanthorq-default', 'pg-boss', 'bullmq-postgres', 'bullmq-redis'],
  columns: COLUMNS,
  workload: () => ({ concurrency: CONCURRENCY, lowLatency: true, limits: { priority: true } }),
  measure: (trial) => measureWaits(trial, { keys: Infinity, rareEvery: 1 }),
};
