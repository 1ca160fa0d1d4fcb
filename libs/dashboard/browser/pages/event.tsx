import type { VNode } from 'preact';
import type { EventFate } from '../../../core/src/index.js';
import type { EventDetail } from '../../src/protocol.js';
import { explainFate, fateName, indentJson, NO_POSITION, plural, progressText } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { Badge, Card, Empty, exactTime, Facts, Heading, type PageProps, Show } from '../parts/basics.js';
import { Errors } from '../parts/errors.js';
import { TaskActions } from '../parts/task-actions.js';
import { link } from '../route.js';
import { read } from '../server.js';

const MAX_NAMED = 20;

export function EventPage({ live, query: { stream = 'default', id = '' } }: PageProps): VNode {
  const content = useLoaded([stream, id], (signal) => read('event', { stream, id }, signal));
  const fates = useLoaded([stream, id], (signal) => read('fates', { stream, id }, signal), { live: true });
  return (
    <>
      <Heading kind="Event" title={id} />
      <Show loaded={content}>
        {(detail) =>
          detail ? (
            <>
              <Summary stream={stream} {...detail} />
              <Content {...detail} />
              <Card title="In each consumer">
                <Show loaded={fates}>{(all) => <Fates fates={all} now={live.stats.at} />}</Show>
              </Card>
            </>
          ) : (
            <Empty title={`The stream “${stream}” does not hold this event`}>
              It may have been deleted. <a href={link('find', { text: id })}>Look in every stream</a>
            </Empty>
          )
        }
      </Show>
    </>
  );
}

function Summary({ stream, event }: EventDetail & { stream: string }): VNode {
  const { subject, key, version, createdAt, deliverAt } = event;
  return (
    <Card>
      <Facts
        facts={{
          Subject: <a href={link('events', { stream, subjects: subject })}>{subject}</a>,
          Stream: <a href={link('events', { stream })}>{stream}</a>,
          Key: key !== undefined && (
            <a href={link(version === undefined ? 'events' : 'entity', { stream, key })}>{key}</a>
          ),
          Version: version,
          Created: exactTime(createdAt),
          'Delayed until': deliverAt !== undefined && exactTime(deliverAt),
        }}
      />
    </Card>
  );
}

function Fates({ fates, now }: { fates: EventFate[] | null; now: number }): VNode {
  if (!fates) return <p class="note">Unless it has just been deleted: {NO_POSITION}</p>;
  if (fates.length === 0) {
    return (
      <Empty title="No consumer reads this stream">
        The event is kept, and a consumer that starts later can still get it.
      </Empty>
    );
  }
  const concerned = fates.filter(({ reason }) => reason !== 'filtered-out');
  const others = fates.filter(({ reason }) => reason === 'filtered-out');
  return (
    <>
      <ul class="fates">
        {concerned.map((fate) => (
          <Fate key={fate.consumer} fate={fate} now={now} />
        ))}
      </ul>
      {others.length > 0 && (
        <p class="note ruled">
          {concerned.length === 0 && 'No consumer wanted its subject. '}
          Filtered out by{' '}
          {others
            .slice(0, MAX_NAMED)
            .map(({ consumer }, index) => [
              index > 0 && ', ',
              <a href={link('consumer', { name: consumer })}>{consumer}</a>,
            ])}
          {others.length > MAX_NAMED && ` and ${plural(others.length - MAX_NAMED, 'other')}`}.
        </p>
      )}
    </>
  );
}

function Fate({ fate, now }: { fate: EventFate; now: number }): VNode {
  const { consumer, task } = fate;
  const progress = task && progressText(task);
  return (
    <li>
      <a class="strong" href={link('consumer', { name: consumer })}>
        {consumer}
      </a>
      <Badge status={fateName(fate, now)} />
      <p class="muted">{explainFate(fate, now)}</p>
      <div class="actions">{task && <TaskActions consumer={consumer} tasks={[task]} now={now} />}</div>
      {progress !== undefined && (
        <p class="across">
          <span class="muted">Progress</span> <code>{progress}</code>
        </p>
      )}
      {task?.result !== undefined && (
        <p class="across">
          <span class="muted">Result</span> <code>{task.result as string}</code>
        </p>
      )}
      {task && task.errors.length > 0 && <Errors errors={task.errors} now={now} />}
    </li>
  );
}

function Content({ event, body }: EventDetail): VNode {
  const notes = [
    event.format,
    plural(event.size, 'byte'),
    body.kind === 'base64' && 'shown as Base64',
  ].filter(Boolean);
  return (
    <div class="columns">
      <Card title="Body" aside={<span class="muted">{notes.join(' · ')}</span>}>
        {event.decodeError && <p class="alert">It cannot be decoded: {event.decodeError}</p>}
        <pre tabIndex={0}>{body.kind === 'json' ? indentJson(body.text) : body.text}</pre>
        {body.truncated && (
          <p class="note">
            This is only its start. <code>kanthorq events show</code> prints all of it.
          </p>
        )}
      </Card>
      {Object.keys(event.metadata).length > 0 && (
        <Card title="Metadata">
          <pre tabIndex={0}>{JSON.stringify(event.metadata, null, 2)}</pre>
        </Card>
      )}
    </div>
  );
}
