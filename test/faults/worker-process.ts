// A worker for the tests to kill and freeze. It tells its parent the body of each event that it starts.
import { KanthorQ, type Message, MessageHandlerRegister } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { shiftClock } from '../../apps/chaos/src/clock.js';
import type { WorkerSettings } from './support.js';

const settings: WorkerSettings = JSON.parse(process.argv[2]!);
const say = (message: unknown) => new Promise((resolve) => process.send!(message, resolve));
const hang = () => new Promise(() => {});
process.on('disconnect', () => process.exit());
shiftClock(settings.clockShift ?? 0);

const behaviours = {
  return: () => {},
  hang,
  'crash on poison': ({ event }: Message) => event.body === 'poison' && process.kill(process.pid, 'SIGKILL'),
  'freeze before ack': async ({ ack }: Message) => {
    const tx = new pg.Client(settings.connect.connection);
    await tx.connect();
    await tx.query(`BEGIN; INSERT INTO ${settings.connect.schema}.effects VALUES ('frozen')`);
    await say('freezing');
    process.kill(process.pid, 'SIGSTOP');
    try {
      await ack({ tx });
      await tx.query('COMMIT');
      await say('committed');
    } catch (error) {
      await tx.query('ROLLBACK');
      await say((error as Error).name);
    }
  },
};

const q = await KanthorQ.connect({ connection: '', ...settings.connect });
if (settings.send) await q.publisher().send(settings.send);
await q.subscribe({ consumer: 'worker', subjects: '>', ...settings.subscribe }, async (message) => {
  await say(message.event.body);
  await behaviours[settings.behaviour](message);
});
if (settings.project) {
  const merged = await (
    await q.store('orders')
  ).aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 2 });
  const handlers = new MessageHandlerRegister().on('note', () => say('projecting').then(hang));
  await (await merged.subscription({ name: 'view', handlers })).start();
}
await say('ready');
