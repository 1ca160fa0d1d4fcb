import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../events.js';
import { countStatements, resetStatements, trackStatements } from '../harness/statements.js';
import { stop } from '../harness/steps.js';
import { DATABASE, type Trial } from '../harness/trial.js';
import { median, perSecond, range } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

/** The time between the last `set` and the first tick, at least. pg-boss reads its schedules within it. */
const QUIET: number = 7000;
const HALF_A_DAY: number = 12 * 3_600_000;

const COMMON = {
  contenders: ['kanthorq-default', 'pg-boss', 'bullmq-postgres', 'bullmq-redis'],
  workload: () => ({ schedules: true, lowLatency: true }),
} satisfies Partial<Scenario>;

/** Whole seconds from `time` on. pg-boss keeps a slower path for the full minute, so that is passed over. */
function secondsFrom(time: number, count: number): number[] {
  const seconds = range(2 * count).map((index) => Math.ceil(time / 1000) + index);
  return seconds
    .filter((second) => second % 60 !== 0)
    .slice(0, count)
    .map((second) => second * 1000);
}

/** Sets `count` daily schedules that fall on `seconds` different seconds, and waits for one tick of each. */
async function measureTicks(trial: Trial, count: number, seconds: number): Promise<Figures> {
  const { servers, contender } = trial.options;
  await trackStatements(servers.admin, DATABASE, 'top');
  const publisher = await trial.publisher();
  const worker = await trial.worker({ events: count, recordLatency: true });
  await worker.call('start');

  // A sample, far in the future and then replaced, tells how long it will take to set them all.
  const sample = range(Math.min(count, 1000)).map(() => Date.now() + HALF_A_DAY);
  const estimate = ((await publisher.call('setSchedules', sample)) * count) / sample.length;
  const times = secondsFrom(Date.now() + 1.5 * estimate + 1000 + QUIET, seconds);
  trial.options.progress(`setting ${count} schedules`);
  const setting = await publisher.call(
    'setSchedules',
    range(count).map((n) => times[n % seconds]!),
  );
  await publisher.call('close');
  await publisher.end();
  if (Date.now() > times[0]! - QUIET + 1000)
    throw new Error('Setting the schedules took far longer than the sample.');

  trial.options.progress('waiting for the ticks');
  await sleep(times[0]! - QUIET + 1000 - Date.now());
  await resetStatements(servers.admin);
  const quietFrom = now();
  await sleep(QUIET - 2000);
  const idle = perSecond(await countStatements(servers.admin, DATABASE), now() - quietFrom);

  const lateness = await worker.call('awaitStarted', range(count), times.at(-1)! - Date.now() + 120_000);
  const missed = lateness.filter((late) => late === 0).length;
  if (missed > 0)
    throw new Error(`${missed} of ${count} ticks had not been handled two minutes after their time.`);
  await stop([worker]);
  return {
    p50: median(lateness),
    worst: Math.max(...lateness),
    set: perSecond(count, setting),
    ...(contender !== 'bullmq-redis' && { idle }),
    count,
  };
}

export const ticks: Scenario = {
  ...COMMON,
  name: 'ticks',
  title: "A tick's lateness on an idle system",
  method:
    'Daily schedules that another process has set fall due one a second. Lateness runs from the time of a tick to ' +
    'the start of its handler. Statements are those of the worker in the 5 seconds before the first tick.',
  columns: { p50: 'p50 ms', worst: 'most ms', idle: 'idle statements/s', count: 'ticks' },
  measure: (trial) => measureTicks(trial, trial.size(12, 3), trial.size(12, 3)),
};

export const manySchedules: Scenario = {
  ...COMMON,
  name: 'many-schedules',
  title: '10,000 schedules that fall due in the same second',
  method: 'As for a single tick. They are set 32 at once.',
  columns: {
    set: 'set/s',
    p50: 'lateness, p50 ms',
    worst: 'lateness, most ms',
    idle: 'idle statements/s',
    count: 'schedules',
  },
  measure: (trial) => measureTicks(trial, trial.size(10_000, 200), 1),
};
