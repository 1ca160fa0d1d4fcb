import { expect, test } from 'vitest';
import { check, EFFECTS, type Ledger } from './checker.js';
import { BATCH, eventsOf, modeOf } from './plan.js';

const SEED = 1;
const batches = Array.from({ length: 60 }, (_, batch) => batch);

function faultless(): Ledger {
  const events = batches
    .filter((batch) => modeOf(SEED, batch) !== 'rollback')
    .flatMap((batch) => eventsOf(SEED, batch));
  const of = (subject: string, consumer: string) =>
    events
      .filter((event) => event.subject === subject)
      .map(({ n }, position) => ({ consumer, n, partition: consumer === 'view' ? 0 : null, position }));
  return {
    deliveries: { all: events.map(({ n }) => n), late: events.map(({ n }) => n) },
    effects: ['steps', ...Object.keys(EFFECTS).filter((name) => name !== 'steps')].flatMap((name) =>
      of(EFFECTS[name]!, name),
    ),
    stored: events.length,
  };
}

const rolledBack = batches.find((batch) => modeOf(SEED, batch) === 'rollback')! * BATCH;

test.each<[string, (ledger: Ledger) => unknown, string[]]>([
  ['a redelivery', ({ deliveries }) => deliveries.all.push(deliveries.all[0]!), []],
  ['a lost event', ({ deliveries }) => deliveries.late.pop(), ['lost']],
  ['a rolled-back event', ({ deliveries }) => deliveries.all.push(rolledBack), ['phantom']],
  ['a second effect', ({ effects }) => effects.unshift(effects[0]!), ['repeated']],
  ['a key out of order', ({ effects }) => effects.splice(0, 2, effects[1]!, effects[0]!), ['order']],
  [
    'a gap in a partition',
    ({ effects }) => (effects.findLast(({ consumer }) => consumer === 'view')!.position = 1e6),
    ['order'],
  ],
  [
    'a send that committed alone',
    ({ effects }) => effects.push(effects.find(({ consumer }) => consumer === 'orders, sent')!),
    ['repeated'],
  ],
  ['an event stored twice', (ledger) => ledger.stored++, ['stored']],
])('the checker judges %s', (_, spoil, kinds) => {
  const ledger = faultless();
  spoil(ledger);
  expect(check(SEED, batches.length, ledger).violations.map(({ kind }) => kind)).toEqual(kinds);
});
