// Random operations against a model of what must be true at the end. A failure names its seed, and MODEL_SEEDS runs more.
import { TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { range } from '../support/harness.js';
import { type Effect, type Sent, type Watched, World } from './world.js';

const STEPS = 70;
const SEEDS = range(Number(process.env.MODEL_SEEDS ?? 2)).map((n) => n + 1);

test.each(SEEDS)('the promises and the order of each key hold for seed %i', async (seed) => {
  const world = new World(seed, {
    ordered: { ordered: true },
    plain: {},
    batches: { ordered: true, batch: true },
  });
  await world.run(STEPS);
  await check(world);
});

test.each(SEEDS)('so do limits and outcomes for seed %i', async (seed) => {
  const priority = ['urgent'];
  const world = new World(seed, {
    fair: { keyConcurrency: 2, globalConcurrency: 4, priority, deadLetter: 'dead', keepResult: true },
    paced: { ordered: true, rateLimit: { max: 8, per: 50 }, priority },
    debounced: { debounce: { wait: 40, maxWait: 150 }, keyConcurrency: 1 },
  });
  await world.run(STEPS);
  await check(world);
});

async function check(world: World) {
  const { box, committed } = world;
  const ids = committed.map(({ id }) => id).toSorted();
  const events = new Map(committed.map((event) => [event.id, event]));
  expect([...world.delivered].toSorted()).toEqual(ids);
  expect(world.despiteCancel).toEqual([]);

  const rows = await box.query(
    `SELECT event_id, position::int FROM ${box.schema}.kanthorq_consumer_${world.consumers[0]!.name}`,
  );
  const position = new Map<string, number>(rows.map((row) => [row.event_id, row.position]));
  const log = committed.toSorted((a, b) => position.get(a.id)! - position.get(b.id)!);
  expect(log.filter((a, index) => log.slice(index).some((b) => b.committedAt! < a.sent.from))).toEqual([]);

  for (const consumer of world.consumers) {
    const { name, options, effects } = consumer;
    const tasks = await world.q.tasks(name).list({ limit: 10_000 });
    expect(tasks.filter(({ state }) => state !== TaskState.Completed)).toEqual([]);
    const superseded = tasks.filter((task) => task.superseded).map(({ eventId }) => eventId);
    for (const round of range(consumer.rounds.length)) {
      const stored = await box.query(
        `SELECT id FROM ${box.schema}.effects WHERE consumer = $1 AND round = $2 ORDER BY n`,
        [name, round],
      );
      const handled: string[] = stored.map(({ id }) => id);
      const last = round === consumer.rounds.length - 1;
      expect(handled.toSorted(), name).toEqual(
        last ? ids.filter((id) => !superseded.includes(id)) : [...new Set(handled)].toSorted(),
      );
      if (last && options.ordered) expect(overtaken(consumer, log, handled), name).toEqual([]);
    }

    const perKey = options.ordered ? 1 : (options.keyConcurrency ?? Infinity);
    for (const key of new Set(log.map((event) => event.key))) {
      expect(mostAtOnce(effects.filter(({ id }) => events.get(id)!.key === key)), name).toBeLessThanOrEqual(
        perKey,
      );
      expect(superseded).not.toContain(log.findLast((event) => event.key === key && !event.delay)?.id);
    }
    expect(mostAtOnce(effects)).toBeLessThanOrEqual(options.globalConcurrency ?? Infinity);
    const { max = Infinity, per = 0 } = options.rateLimit ?? {};
    expect(consumer.starts.slice(max).filter((time, index) => time - consumer.starts[index]! <= per)).toEqual(
      [],
    );
  }
}

/** The tasks that a later event of their key got ahead of, although they were in line before it could have been. */
function overtaken({ resumed, rounds }: Watched, log: Sent[], handled: string[]) {
  const inLineBy = ({ id, delay, sent }: Sent) =>
    Math.max(delay && sent.to + delay + 2, resumed.get(id)?.to ?? 0);
  const notBefore = ({ id, delay, sent }: Sent) =>
    Math.max(sent.from + delay, resumed.get(id)?.from ?? 0, rounds.at(-1)!.from);
  // Events that were set aside come back in an order that keeps promise 4, and may differ from the log's otherwise.
  const comparable = (a: Sent, b: Sent) =>
    a.key === b.key && (a.subject !== 'b' || a.committedAt! < b.sent.from);
  return log.flatMap((a, index) =>
    log
      .slice(index + 1)
      .filter(
        (b) =>
          comparable(a, b) && inLineBy(a) < notBefore(b) && handled.indexOf(b.id) < handled.indexOf(a.id),
      )
      .map((b) => ({ a, b, resumed: [resumed.get(a.id), resumed.get(b.id)] })),
  );
}

function mostAtOnce(effects: Effect[]) {
  return Math.max(
    0,
    ...effects.map(
      ({ start }) => effects.filter((other) => other.start <= start && start < other.end).length,
    ),
  );
}
