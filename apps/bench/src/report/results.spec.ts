import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { TUNING } from '../settings.js';
import { addRows, type Conditions, continueResults, type Row } from './results.js';

const conditions: Conditions = { quick: false, profile: false, tuning: TUNING };

function row(differences: Partial<Row>): Row {
  return {
    scenario: 'drain',
    contender: 'kanthorq',
    addedRoundTrip: 0,
    startedAt: 'first',
    runs: [],
    ...differences,
  };
}

test('separate runs add up, and a row replaces only its like', () => {
  const others = [
    { scenario: 'send' },
    { contender: 'floor' as const },
    { variant: 'a' },
    { addedRoundTrip: 1 },
  ].map(row);
  const first = addRows({ conditions, environments: {}, rows: [] }, [row({}), ...others]);
  expect(addRows(first, [row({ startedAt: 'second' })]).rows).toEqual([
    row({ startedAt: 'second' }),
    ...others,
  ]);
});

test('small runs do not join full ones', () => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'bench-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const saved = addRows(continueResults(folder, conditions), [row({})]);
  fs.writeFileSync(path.join(folder, 'results.json'), JSON.stringify(saved));
  expect(continueResults(folder, conditions)).toEqual(saved);
  expect(() => continueResults(folder, { ...conditions, quick: true })).toThrow(/other sizes or settings/);
});
