import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ConsumerStats } from '../../../core/src/index.js';
import { consumerStatus, count, duration } from '../../src/wording.js';
import { Action } from '../parts/actions.js';
import { Card, Empty, Facts, Heading, type PageProps } from '../parts/basics.js';
import { Charts } from '../parts/chart.js';
import { TaskList } from '../parts/task-list.js';
import { link } from '../route.js';
import { change } from '../server.js';

export function ConsumerPage({ live, query }: PageProps): VNode {
  const consumer = live.stats.consumers.find(({ name }) => name === query.name);
  if (!consumer) {
    return (
      <Empty title={`There is no consumer “${query.name ?? ''}”`}>
        It may have been deleted. The <a href={link('')}>overview</a> lists them all.
      </Empty>
    );
  }
  const { name, stream, subjects, exclude, ordered, paused } = consumer;
  const togglePause = async (): Promise<string> => {
    await change(paused ? 'resume' : 'pause', { consumer: name });
    return paused ? `Resumed ${name}.` : `Paused ${name}. Running handlers will finish.`;
  };
  return (
    <>
      <Heading kind="Consumer" title={name} status={consumerStatus(consumer)}>
        <Action label={paused ? 'Resume' : 'Pause'} look={paused ? 'primary' : undefined} run={togglePause} />
        <Replay consumer={consumer} />
      </Heading>
      <Card>
        <Facts
          facts={{
            Stream: <a href={link('events', { stream, subjects: subjects.join(' ') })}>{stream}</a>,
            Subjects: <code>{subjects.join('  ')}</code>,
            Excluded: exclude.length > 0 && <code>{exclude.join('  ')}</code>,
            Subscribers: count(consumer.subscribers),
            Lag: count(consumer.lag),
            Retries: count(consumer.attemptMax),
            Timeout: duration(consumer.visibilityTimeout),
            'Keeps completed': duration(consumer.keepCompleted),
            Ordered: ordered && (ordered.onDiscard === 'block' ? 'by key; a discard blocks it' : 'by key'),
          }}
        />
      </Card>
      <Charts samples={live.samples} consumer={consumer} />
      <TaskList consumer={consumer} query={query} now={live.stats.at} />
    </>
  );
}

function Replay({ consumer }: { consumer: ConsumerStats }): VNode {
  const replay = async (fields: FormData): Promise<string> => {
    const from = fields.has('time') ? new Date(fields.get('time') as string).getTime() : 'beginning';
    await change('replay', { consumer: consumer.name, from });
    return `${consumer.name} is replaying.`;
  };
  return (
    <Action label="Replay" question={`Replay ${consumer.name}?`} run={replay}>
      <p>Its handler will run again for events that it has already handled. This cannot be undone.</p>
      <ReplayStart />
    </Action>
  );
}

function ReplayStart(): VNode {
  const [all, setAll] = useState(false);
  return (
    <>
      <label>
        Events created since (your local time)
        <input type="datetime-local" name="time" required disabled={all} />
      </label>
      <label class="check">
        <input type="checkbox" checked={all} onChange={() => setAll(!all)} />
        From the beginning of the stream
      </label>
    </>
  );
}
