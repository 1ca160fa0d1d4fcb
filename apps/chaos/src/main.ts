import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import type { Violation } from './checker.js';
import { type Fault, schedule } from './faults.js';
import { type Outcome, run, type RunOptions } from './run.js';

const USAGE = `npm run chaos -- [options]

  --short        30,000 events and 12 faults, in place of 1,000,000 and 100
  --seed n       repeats a run's events and faults
  --events n     how many events to commit
  --faults n     how many faults to inject
  --minutes n    the time limit (default 30, or 5 with --short)
  --commit ref   tests the library as it was at that commit, and skips the sabotage
  --no-sabotage  skips the two runs that test the checker on a broken engine`;

/** For each broken build: the faults that expose it, and what the checker must then find. */
const SABOTAGE: { variant: RunOptions['variant']; faults: Fault[]; finds: Violation['kind'] }[] = [
  { variant: 'fencing', faults: Array<Fault>(4).fill('freeze a worker before its ack'), finds: 'repeated' },
  { variant: 'commit-log', faults: [], finds: 'lost' },
];

function readOptions(): RunOptions & { sabotage: boolean } {
  const text = { type: 'string' } as const;
  const flag = { type: 'boolean' } as const;
  try {
    const { values } = parseArgs({
      options: {
        short: flag,
        'no-sabotage': flag,
        help: flag,
        commit: text,
        seed: text,
        events: text,
        faults: text,
        minutes: text,
      },
    });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    const whole = (name: 'seed' | 'events' | 'faults' | 'minutes', fallback: number): number => {
      const given = values[name] ?? String(fallback);
      if (!/^\d{1,9}$/.test(given)) throw new Error(`--${name} must be a whole number.`);
      return Number(given);
    };
    const seed = whole('seed', randomInt(1_000_000));
    return {
      seed,
      events: whole('events', values.short ? 30_000 : 1_000_000),
      faults: schedule(seed, whole('faults', values.short ? 12 : 100)),
      timeLimit: whole('minutes', values.short ? 5 : 30) * 60_000,
      variant: 'intact',
      sabotage: !values['no-sabotage'] && values.commit === undefined,
    };
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return process.exit(2);
  }
}

function print({ committed, rolledBack, effects, redelivered, logs, seconds, violations }: Outcome): void {
  console.log(`  ${committed} events committed and ${rolledBack} rolled back, in ${seconds} s`);
  console.log(`  ${effects} transactional effects, ${redelivered} redeliveries, ${logs.length} log lines`);
  // A handler of the run's own fails whenever a fault breaks its connection.
  const unexpected = logs.filter(
    ({ level, text }) => level === 'error' && !text.includes('failed at version'),
  );
  const errors = new Set(unexpected.map(({ text }) => text));
  for (const text of [...errors].slice(0, 10)) console.log(`  logged: ${text}`);
  for (const { text } of violations) console.log(`  VIOLATION ${text}`);
}

const options = readOptions();
console.log(`Seed ${options.seed}: ${options.events} events, ${options.faults.length} faults`);
const outcome = await run(options);
print(outcome);
let passed = outcome.violations.length === 0;
console.log(passed ? 'Every promise held.' : `FAILED. Repeat it with --seed ${options.seed}.`);

for (const { variant, faults, finds } of options.sabotage ? SABOTAGE : []) {
  console.log(`\nWith ${variant} broken on purpose`);
  const broken = await run({ seed: options.seed, events: 12_000, faults, variant, timeLimit: 120_000 });
  print(broken);
  const noticed = broken.violations.some(({ kind }) => kind === finds);
  console.log(noticed ? 'The checker noticed, as it must.' : 'FAILED. The checker did not notice.');
  passed &&= noticed;
}
process.exit(passed ? 0 : 1);
