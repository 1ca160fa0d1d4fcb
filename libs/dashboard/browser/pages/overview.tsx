import type { VNode } from 'preact';
import type { ConsumerStats, TaskStateName } from '../../../core/src/index.js';
import { consumerStatus, count, duration, taskCount } from '../../src/wording.js';
import { Badge, Card, Empty, Heading, type PageProps, Table } from '../parts/basics.js';
import { Charts } from '../parts/chart.js';
import { Projections } from '../parts/projections.js';
import { link } from '../route.js';
import { brief, type Live, valueOf } from '../samples.js';

export function OverviewPage({ live }: PageProps): VNode {
  return (
    <>
      <Heading title="Overview" />
      <Charts samples={live.samples} />
      <Consumers {...live} />
      <div class="columns">
        <Streams {...live} />
        <Projections stats={live.stats} />
      </div>
    </>
  );
}

function TaskCount({ consumer, state }: { consumer: ConsumerStats; state: TaskStateName }): VNode {
  if (consumer.tasks[state] === 0) return <td class="number muted">0</td>;
  return (
    <td class="number">
      <a
        class={`count ${state}`}
        href={link('consumer', { name: consumer.name, state })}
        aria-label={`${taskCount(consumer, state)} ${state} in ${consumer.name}`}
      >
        {taskCount(consumer, state)}
      </a>
    </td>
  );
}

function Consumers({ stats, samples }: Live): VNode {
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
  return (
    <Card title="Consumers">
      <Table
        columns={[
          'Name',
          'Status',
          '>Delivered /s',
          '>Lag',
          '>Oldest wait',
          '>Available',
          '>Running',
          '>Retryable',
          '>Discarded',
          '>Completed',
        ]}
      >
        {stats.consumers.map((consumer) => (
          <tr key={consumer.name}>
            <td class="name">
              <a class="strong" href={link('consumer', { name: consumer.name })}>
                {consumer.name}
              </a>
              <small>
                {consumer.stream} · <code>{consumer.subjects.join('  ')}</code>
              </small>
            </td>
            <td>
              <Badge status={consumerStatus(consumer)} />
            </td>
            <td class="number">{brief(valueOf(samples.at(-1), 'delivered', consumer.name))}</td>
            <td class={`number ${consumer.lag === 0 ? 'muted' : ''}`}>{count(consumer.lag)}</td>
            <td class="number muted">
              {consumer.oldestWaitingAge === null ? '–' : duration(consumer.oldestWaitingAge)}
            </td>
            {(['available', 'running', 'retryable', 'discarded', 'completed'] as const).map((state) => (
              <TaskCount key={state} consumer={consumer} state={state} />
            ))}
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Streams({ stats, samples }: Live): VNode {
  return (
    <Card title="Streams">
      <Table columns={['Name', '>Published', '>Per second', '>Kept for']}>
        {stats.streams.map(({ name, head, maxAge, heldBy }) => (
          <tr key={name}>
            <td class="name">
              <a class="strong" href={link('events', { stream: name })}>
                {name}
              </a>
              {heldBy.length > 0 && (
                <small>Old events are held by {heldBy.map(({ consumer }) => consumer).join(', ')}</small>
              )}
            </td>
            <td class="number">{count(head)}</td>
            <td class="number">{brief(valueOf(samples.at(-1), 'published', name))}</td>
            <td class="number muted">{maxAge === null ? 'ever' : duration(maxAge)}</td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}
