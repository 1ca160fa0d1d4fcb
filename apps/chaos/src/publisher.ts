// A process that publishes its lanes of the plan, and carries on where the last one was killed.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, inTransaction, pool, report, settings, untilDone } from './child.js';
import { eventsOf, LANES, modeOf } from './plan.js';
import type { Order } from './protocol.js';

const RECORD = 'INSERT INTO ledger.batches VALUES ($1) ON CONFLICT DO NOTHING';

let allowed = 0;
process.on('message', (order: Order) => {
  if (order.type === 'allow') allowed = order.batches;
});

const q = await connect();
const store = await untilDone(() => q.store('default'));
report({ type: 'ready' });

async function publish(batch: number): Promise<void> {
  const mode = modeOf(settings.seed, batch);
  const planned = eventsOf(settings.seed, batch);
  if (mode === 'direct') {
    // Repeated blindly after any failure, so only the ids keep it from being stored twice.
    await q.publisher().send(planned.map(({ n, subject, key }) => ({ id: `e${n}`, subject, key, body: n })));
    await pool.query(RECORD, [batch]);
    return;
  }
  const events = planned.filter(({ subject }) => subject !== 'entry');
  const entries = planned.filter(({ subject }) => subject === 'entry');
  await inTransaction(
    async (tx) => {
      if ((await tx.query(RECORD, [batch])).rowCount === 0) return;
      await q.publisher().send(
        events.map(({ n, subject, key }) => ({ subject, key, body: n })),
        { tx },
      );
      for (const { n, key = '' } of entries) await store.write(key, { type: 'entry', data: n }, { tx });
      if (mode === 'slow commit') await sleep(300);
    },
    mode === 'rollback' ? 'ROLLBACK' : 'COMMIT',
  );
}

async function runLane(lane: number): Promise<void> {
  const { rows } = await untilDone(() =>
    pool.query<{ last: number | null }>(
      'SELECT max(batch) AS last FROM ledger.batches WHERE batch % $1 = $2',
      [LANES, lane],
    ),
  );
  for (let batch = (rows[0]?.last ?? lane - LANES) + LANES; ; batch += LANES) {
    for (;;) {
      if (batch < allowed) break;
      await sleep(20);
    }
    await untilDone(() => publish(batch));
  }
}

await Promise.all(settings.lanes.map(runLane));
