import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ConsumerStats } from '../../../core/src/index.js';
import { consumerProblems, consumerStatus, LATE_AFTER } from '../../src/attention.js';
import { count, duration, taskCount, tasksInView, type ViewName } from '../../src/wording.js';
import { Activity } from '../parts/activity.js';
import { Attention } from '../parts/attention.js';
import { Badge, Card, Empty, Figure, Heading, type PageProps, Table } from '../parts/basics.js';
import { Projections } from '../parts/projections.js';
import { brief, type Live } from '../rates.js';
import { link } from '../route.js';

/** There may be a consumer and a stream for each tenant. */
const MAX_ROWS = 50;
const COLUMNS = ['Waiting', 'Scheduled', 'Running', 'Retryable', 'Discarded', 'Completed'];

export function OverviewPage({ live, query }: PageProps): VNode {
  return (
    <>
      <Heading title="Overview" />
      <Attention stats={live.stats} />
      <Activity page="" query={query} />
      <Consumers {...live} />
      <div class="columns">
        <Streams {...live} />
        <Projections stats={live.stats} />
      </div>
    </>
  );
}

/** The first rows of a list, and for a long list a field that narrows it and a note of how much is left out. */
function useNarrowed<Row extends { name: string }>(
  all: Row[],
  noun: string,
): { rows: Row[]; field: VNode | false; note: VNode | false } {
  const [text, setText] = useState('');
  const matching = all.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
  return {
    rows: matching.slice(0, MAX_ROWS),
    field: (all.length > MAX_ROWS || text !== '') && (
      <input
        type="search"
        aria-label={`Find ${noun}`}
        placeholder="Find by name"
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
    ),
    note: matching.length > MAX_ROWS && (
      <p class="note ruled">
        These are {MAX_ROWS} of {count(matching.length)} {noun}.
      </p>
    ),
  };
}

function TaskCount({ consumer, label }: { consumer: ConsumerStats; label: string }): VNode {
  const view = label.toLowerCase() as ViewName;
  const text = taskCount(consumer, view);
  const none = tasksInView(consumer, view) === 0;
  return (
    <Figure label={label} idle={none}>
      {none ? (
        text
      ) : (
        <a
          class={`count ${view}`}
          href={link('consumer', { name: consumer.name, state: view })}
          aria-label={`${text} ${view} in ${consumer.name}`}
        >
          {text}
        </a>
      )}
    </Figure>
  );
}

function Consumers({ stats, rates }: Live): VNode {
  // A row that moved with each passing problem would be hard to click.
  const severe = new Set(
    stats.consumers.filter((consumer) =>
      consumerProblems(consumer, stats.at).some((problem) => problem.severe),
    ),
  );
  const { rows, field, note } = useNarrowed(
    [...severe, ...stats.consumers.filter((consumer) => !severe.has(consumer))],
    'consumers',
  );
  if (stats.consumers.length === 0) {
    return (
      <Card title="Consumers">
        <Empty title="No consumers yet">
          One appears when an app with a <code>@Subscribe('order.&gt;')</code> method starts. Events wait for
          it.
        </Empty>
      </Card>
    );
  }
  const headings = ['Per second', 'Lag', 'Oldest wait', ...COLUMNS].map((heading) => `>${heading}`);
  return (
    <Card title="Consumers" aside={field}>
      <Table stacked columns={['Name', 'Status', ...headings]}>
        {rows.map((consumer) => {
          const { name, stream, subjects, lag, oldestWaitingAge: age } = consumer;
          return (
            <tr key={name}>
              <td class="name lead">
                <a class="strong" href={link('consumer', { name })}>
                  {name}
                </a>
                <small>
                  {stream} · <code>{subjects.join('  ')}</code>
                </small>
              </td>
              <td>
                <Badge status={consumerStatus(consumer)} />
              </td>
              <Figure label="Per second" idle={!rates.delivered.get(name)}>
                {brief(rates.delivered.get(name))}
              </Figure>
              <Figure label="Lag" idle={lag === 0}>
                {count(lag)}
              </Figure>
              <Figure label="Oldest wait" idle={age === null}>
                {age === null ? (
                  '–'
                ) : (
                  <span class={age >= LATE_AFTER ? 'count late' : ''}>{duration(age)}</span>
                )}
              </Figure>
              {COLUMNS.map((label) => (
                <TaskCount key={label} consumer={consumer} label={label} />
              ))}
            </tr>
          );
        })}
      </Table>
      {note}
    </Card>
  );
}

function Streams({ stats, rates }: Live): VNode {
  const { rows, field, note } = useNarrowed(stats.streams, 'streams');
  return (
    <Card title="Streams" aside={field}>
      <Table stacked columns={['Name', '>Published', '>Per second', '>Kept for']}>
        {rows.map(({ name, head, maxAge, heldBy }) => (
          <tr key={name}>
            <td class="name lead whole">
              <a class="strong" href={link('events', { stream: name })}>
                {name}
              </a>
              {heldBy.length > 0 && (
                <small>Old events are held by {heldBy.map(({ consumer }) => consumer).join(', ')}</small>
              )}
            </td>
            <Figure label="Published">{count(head)}</Figure>
            <Figure label="Per second" idle={!rates.published.get(name)}>
              {brief(rates.published.get(name))}
            </Figure>
            <Figure label="Kept for">{maxAge === null ? 'ever' : duration(maxAge)}</Figure>
          </tr>
        ))}
      </Table>
      {note}
    </Card>
  );
}
