import type { VNode } from 'preact';
import type { ConsumerStats } from '../../../core/src/index.js';
import { consumerProblems, consumerStatus } from '../../src/attention.js';
import { limitsOf, waitText } from '../../src/limits.js';
import { count, duration } from '../../src/wording.js';
import { Action, StartPoint, startPointOf } from '../parts/actions.js';
import { Activity } from '../parts/activity.js';
import { Card, Empty, Facts, Heading, type PageProps } from '../parts/basics.js';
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
  const { name, stream, subjects, exclude, ordered, paused, oldestWaitingAge } = consumer;
  const now = live.stats.at;
  // The tabs below tell of failed tasks.
  const problem = consumerProblems(consumer, now).find(
    ({ status }) => !['failing', 'retrying'].includes(status),
  );
  const note = problem?.text ?? waitText(consumer);
  return (
    <>
      <Heading kind="Consumer" title={name} status={consumerStatus(consumer)}>
        {paused ? <Resume name={name} /> : <Pause name={name} />}
        <Replay consumer={consumer} />
      </Heading>
      {note && <p class={problem?.severe ? 'alert' : 'alert mild'}>{note}</p>}
      <Card>
        <Facts
          facts={{
            Stream: <a href={link('events', { stream, subjects: subjects.join(' ') })}>{stream}</a>,
            Subjects: <code>{subjects.join('  ')}</code>,
            Excluded: exclude.length > 0 && <code>{exclude.join('  ')}</code>,
            Subscribers: count(consumer.subscribers),
            Lag: count(consumer.lag),
            'Oldest wait': oldestWaitingAge !== null && duration(oldestWaitingAge),
            Retries: count(consumer.attemptMax),
            Timeout: duration(consumer.visibilityTimeout),
            'Keeps completed': duration(consumer.keepCompleted),
            Ordered: ordered && (ordered.onDiscard === 'block' ? 'by key; a discard blocks it' : 'by key'),
            ...limitsOf(consumer),
          }}
        />
      </Card>
      <Activity page="consumer" query={query} consumer={name} />
      {!consumer.unreadable && <TaskList consumer={consumer} query={query} now={now} />}
    </>
  );
}

const PAUSES = [5 * 60_000, 30 * 60_000, 2 * 3_600_000, 12 * 3_600_000];

function Pause({ name }: { name: string }): VNode {
  const pause = async (fields: FormData): Promise<string> => {
    await change('pause', { consumer: name, duration: fields.get('duration') as string });
    return `Paused ${name}. Running handlers will finish.`;
  };
  return (
    <Action label="Pause" question={`Pause ${name}?`} run={pause}>
      <label>
        For how long
        <select name="duration">
          <option value="">Until it is resumed</option>
          {PAUSES.map((length) => (
            <option key={length} value={length}>
              {duration(length)}
            </option>
          ))}
        </select>
      </label>
    </Action>
  );
}

function Resume({ name }: { name: string }): VNode {
  const resume = (): Promise<string> => change('resume', { consumer: name }).then(() => `Resumed ${name}.`);
  return <Action label="Resume" look="primary" run={resume} />;
}

function Replay({ consumer }: { consumer: ConsumerStats }): VNode {
  const replay = async (fields: FormData): Promise<string> => {
    await change('replay', { consumer: consumer.name, from: startPointOf(fields) });
    return `${consumer.name} is replaying.`;
  };
  return (
    <Action label="Replay" question={`Replay ${consumer.name}?`} run={replay}>
      <p>Its handler will run again for events that it has already handled. This cannot be undone.</p>
      <StartPoint label="Events created since" />
    </Action>
  );
}
