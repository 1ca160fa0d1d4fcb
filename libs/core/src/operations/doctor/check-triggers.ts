import { setTimeout as sleep } from 'node:timers/promises';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import type { Catalog, CatalogStream } from './catalog.js';
import type { Diagnosis } from './finding.js';
import { TriggerRepair } from './trigger-repair.js';

const TRIES = 20;
const PAUSE = 250;

export function unguardedStreams(catalog: Catalog): CatalogStream[] {
  return catalog.streams.filter(({ exists, guarded }) => exists && !guarded);
}

/** Whether its trigger misses even ordinary inserts. */
export function isDeaf({ trigger }: CatalogStream): boolean {
  return trigger !== 'A' && trigger !== 'O';
}

export function describeTrigger({ name, trigger }: CatalogStream): string {
  return `The trigger of the stream ${quote(name)} is ${trigger === null ? 'missing' : 'disabled'}, so new events get no position and are never delivered.`;
}

export function checkTriggers(engine: Engine, catalog: Catalog): Diagnosis[] {
  return unguardedStreams(catalog).map((stream) => ({
    code: isDeaf(stream) ? 'trigger-missing' : 'trigger-not-always',
    stream: stream.name,
    message: isDeaf(stream)
      ? describeTrigger(stream)
      : `The triggers of the stream ${quote(stream.name)} do not fire under session_replication_role = replica, as after an upgrade or ENABLE TRIGGER ALL.`,
    fix: 'Set its triggers to fire always. That needs a moment in which no open transaction has published to it.',
    async repair() {
      const repair = new TriggerRepair(engine, stream);
      for (let tries = 1; !(await repair.attempt()) && tries < TRIES; tries++) await sleep(PAUSE);
    },
  }));
}
