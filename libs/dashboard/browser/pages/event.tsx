import type { VNode } from 'preact';
import type { EventFate } from '../../../core/src/index.js';
import type { EventDetail } from '../../src/protocol.js';
import { explainFate, fateName, indentJson, plural } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { Badge, Card, Empty, exactTime, Facts, Heading, type PageProps, Show } from '../parts/basics.js';
import { Errors } from '../parts/errors.js';
import { TaskActions } from '../parts/task-actions.js';
import { link } from '../route.js';
import { read } from '../server.js';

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
              <Card title="In each consumer">
                <Show loaded={fates}>{(all) => <Fates fates={all} now={live.stats.at} />}</Show>
              </Card>
              <Content {...detail} />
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

function Fates({ fates, now }: { fates: EventFate[]; now: number }): VNode {
  if (fates.length === 0) {
    return (
      <Empty title="No consumer reads this stream">
        The event is kept, and a consumer that starts later can still get it.
      </Empty>
    );
  }
  const concernedFirst = fates.toSorted(
    (a, b) => Number(a.reason === 'filtered-out') - Number(b.reason === 'filtered-out'),
  );
  return (
    <ul class="fates">
      {concernedFirst.map((fate) => (
        <li key={fate.consumer}>
          <a class="strong" href={link('consumer', { name: fate.consumer })}>
            {fate.consumer}
          </a>
          <Badge status={fateName(fate)} />
          <p class="muted">{explainFate(fate, now)}</p>
          <div class="actions">
            {fate.task && <TaskActions consumer={fate.consumer} tasks={[fate.task]} />}
          </div>
          {fate.task && fate.task.errors.length > 0 && <Errors errors={fate.task.errors} now={now} />}
        </li>
      ))}
    </ul>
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
      <Card title="Metadata">
        <pre tabIndex={0}>{JSON.stringify(event.metadata, null, 2)}</pre>
      </Card>
    </div>
  );
}
