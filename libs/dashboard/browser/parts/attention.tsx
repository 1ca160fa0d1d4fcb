import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Stats } from '../../../core/src/index.js';
import { type Concern, findConcerns } from '../../src/attention.js';
import { count } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { link } from '../route.js';
import { read } from '../server.js';
import { Badge, Card } from './basics.js';
import { Failures } from './failures.js';

const FIRST = 6;
const MORE = 20;
const SCHEDULES_INTERVAL = 15_000;

function addressOf(concern: Concern): string {
  const { name } = concern;
  if (concern.kind === 'schedule') return link('schedules', { prefix: name });
  if (concern.kind === 'consumer') return link('consumer', { name, state: concern.view });
  const { store, aggregatedStream } = concern.projection;
  return link('projection', { name, store, aggregatedStream });
}

export function Attention({ stats }: { stats: Stats }): VNode | null {
  const [shown, show] = useState(FIRST);
  const schedules = useLoaded([], (signal) => read('troubled-schedules', {}, signal), {
    live: true,
    interval: SCHEDULES_INTERVAL,
  });
  const concerns = findConcerns(stats, schedules.data ?? []);
  const unread = schedules.error && <p class="alert">The schedules cannot be read: {schedules.error}</p>;
  if (concerns.length === 0) {
    if (unread) return unread;
    return (
      <p class="alert fine">Nothing needs attention: no task has failed or is late, and nothing is stuck.</p>
    );
  }
  return (
    <Card title="Needs attention" aside={<span class="muted">{count(concerns.length)}</span>}>
      {unread}
      <ul class="concerns">
        {concerns.slice(0, shown).map((concern) => (
          <li key={`${addressOf(concern)} ${concern.status}`}>
            <Badge status={concern.status} />
            <a class="strong" href={addressOf(concern)}>
              {concern.name}
            </a>
            <p class="muted">{concern.text}</p>
            {concern.view === 'discarded' && (
              <Failures consumer={concern.name} view="discarded" first={2} now={stats.at} />
            )}
          </li>
        ))}
      </ul>
      {concerns.length > shown && (
        <p class="note ruled">
          <button class="link" onClick={() => show(shown + MORE)}>
            {count(concerns.length - shown)} more
          </button>
        </p>
      )}
    </Card>
  );
}
