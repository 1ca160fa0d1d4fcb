import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ConsumerStats, TaskStateName } from '../../../core/src/index.js';
import type { TaskPage } from '../../src/protocol.js';
import { plural, STATE_NAMES, STATE_NUMBERS, stateName, taskCount } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { link, type Route } from '../route.js';
import { change, read, settings } from '../server.js';
import { Action } from './actions.js';
import { Badge, Card, Empty, Pager, Show, Table, Time } from './basics.js';
import { TaskActions } from './task-actions.js';

const WHEN_EMPTY: Record<TaskStateName | 'all', string> = {
  all: 'A task is made when the consumer reaches an event that matches its subjects.',
  available: 'Tasks wait here when they are delayed, snoozed, retried by hand or in line for their key.',
  running: 'No handler is at work at this moment.',
  retryable: 'A task that fails waits here for its next attempt.',
  discarded: 'A task that has spent its retries lands here, with its errors.',
  cancelled: 'A task that somebody cancels stays here until it is retried.',
  completed: 'Completed tasks are shown until they are cleaned up.',
};

export function TaskList({
  consumer,
  query,
  now,
}: {
  consumer: ConsumerStats;
  query: Route['query'];
  now: number;
}): VNode {
  const { name } = consumer;
  const state = STATE_NAMES.find((known) => known === query.state);
  const [selected, select] = useState<string[]>([]);
  useEffect(() => select([]), [name, state, query.cursor]);
  const loaded = useLoaded(
    [name, state, query.cursor],
    (signal) =>
      read('tasks', { consumer: name, state: state && STATE_NUMBERS[state], cursor: query.cursor }, signal),
    // Rows must not move under somebody who is choosing among them.
    { live: selected.length === 0 && state !== undefined && state !== 'completed' },
  );
  const chosen = loaded.data?.tasks.filter(({ eventId }) => selected.includes(eventId)) ?? [];
  const retryAll = async (): Promise<string> =>
    `Resumed ${plural(await change('resume-discarded', { consumer: name }), 'task')}.`;

  return (
    <Card>
      <div class="toolbar">
        <nav class="tabs" aria-label="Task states">
          {[undefined, ...STATE_NAMES].map((tab) => (
            <a
              key={tab}
              href={link('consumer', { name, state: tab })}
              aria-current={tab === state ? 'true' : undefined}
            >
              {tab ?? 'all tasks'}{' '}
              {tab && (
                <span class={`count ${consumer.tasks[tab] > 0 ? tab : ''}`}>{taskCount(consumer, tab)}</span>
              )}
            </a>
          ))}
        </nav>
        <div class="actions">
          {chosen.length > 0 && <span class="muted">{chosen.length} selected</span>}
          <TaskActions consumer={name} tasks={chosen} done={() => select([])} />
          {state === 'discarded' && consumer.tasks.discarded > 0 && chosen.length === 0 && (
            <Action label="Retry all" question={`Retry all discarded tasks of ${name}?`} run={retryAll}>
              <p>
                There are {taskCount(consumer, 'discarded')}. Each gets fresh retries, and keeps its errors.
              </p>
            </Action>
          )}
        </div>
      </div>
      <Show loaded={loaded}>
        {({ tasks, cursor }) => (
          <>
            {tasks.length > 0 ? (
              <TaskTable {...{ tasks, selected, select, now }} stream={consumer.stream} />
            ) : (
              <Empty title={`No ${state ?? ''} tasks`}>{WHEN_EMPTY[state ?? 'all']}</Empty>
            )}
            <Pager page="consumer" query={query} next={cursor} />
          </>
        )}
      </Show>
    </Card>
  );
}

interface TaskTableProps {
  stream: string;
  tasks: TaskPage['tasks'];
  selected: string[];
  select: (ids: string[]) => void;
  now: number;
}

function TaskTable({ stream, tasks, selected, select, now }: TaskTableProps): VNode {
  const choosable = tasks
    .filter(({ state }) => !settings.readOnly && stateName(state) !== 'completed')
    .map(({ eventId }) => eventId);
  const box = (label: string, ids: string[]): VNode => {
    const checked = ids.every((id) => selected.includes(id));
    const toggle = (): void =>
      select([...selected.filter((id) => !ids.includes(id)), ...(checked ? [] : ids)]);
    return <input type="checkbox" aria-label={label} checked={checked} onChange={toggle} />;
  };
  const choosing = choosable.length > 0;
  return (
    <Table
      columns={[
        ...(choosing ? [box('Select all', choosable)] : []),
        'Event',
        'Subject',
        'State',
        '>Attempts',
        'Last error',
        '>Updated',
      ]}
    >
      {tasks.map(({ eventId, subject, state, attemptCount, lastError, updatedAt }) => (
        <tr key={eventId}>
          {choosing && (
            <td class="choice">{choosable.includes(eventId) && box(`Select ${eventId}`, [eventId])}</td>
          )}
          <td class="id">
            <a href={link('event', { stream, id: eventId })}>{eventId}</a>
          </td>
          <td class="name">{subject}</td>
          <td>
            <Badge status={stateName(state)} />
          </td>
          <td class="number">{attemptCount}</td>
          <td class="fill" title={lastError}>
            {lastError}
          </td>
          <td class="number muted">
            <Time at={updatedAt} now={now} />
          </td>
        </tr>
      ))}
    </Table>
  );
}
