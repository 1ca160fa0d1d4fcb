import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ConsumerStats } from '../../../core/src/index.js';
import { plural, taskCount, tasksInView, VIEW_NAMES, type ViewName } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { link, type Route } from '../route.js';
import { read } from '../server.js';
import { Card, Empty, Pager, Show } from './basics.js';
import { Failures } from './failures.js';
import { BulkActions, TaskActions } from './task-actions.js';
import { describeFilter, filterOf, TaskFilterForm } from './task-filter.js';
import { TaskTable } from './task-table.js';

const WHEN_EMPTY: Record<ViewName | 'all', string> = {
  all: 'A task is made when the consumer reaches an event that matches its subjects.',
  waiting:
    'A task that is due waits here for its key, a limit or a free handler. Events not yet read are the lag.',
  scheduled: 'A task that is delayed or snoozed stays here until it is due.',
  running: 'No handler is at work at this moment.',
  retryable: 'A task that fails waits here for its next attempt.',
  discarded: 'A task that has spent its retries lands here, with its errors.',
  cancelled: 'A task that somebody cancels or dismisses stays here until it is retried.',
  completed: 'Completed tasks are shown until they are cleaned up.',
};

interface TaskListProps {
  consumer: ConsumerStats;
  query: Route['query'];
  now: number;
}

export function TaskList({ consumer, query, now }: TaskListProps): VNode {
  const { name, stream } = consumer;
  const { cursor, period } = query;
  const view = VIEW_NAMES.find((known) => known === (query.state === 'available' ? 'waiting' : query.state));
  const filter = filterOf(query);
  const narrowed = describeFilter(filter);
  const [filtering, setFiltering] = useState(false);
  const [selected, select] = useState<string[]>([]);
  useEffect(() => select([]), [name, view, cursor, narrowed]);
  const loaded = useLoaded(
    [name, view, cursor, filter],
    (signal) => read('tasks', { ...filter, consumer: name, state: view, cursor }, signal),
    // Rows must not move under somebody who is choosing among them.
    { live: selected.length === 0 && view !== undefined && view !== 'completed' },
  );
  const chosen = loaded.data?.tasks.filter(({ eventId }) => selected.includes(eventId)) ?? [];
  // A paused consumer's backlog is in no list, yet it can be cancelled.
  const unread = view === 'waiting' || view === 'scheduled' ? consumer.lag : 0;
  const any =
    unread > 0 || Boolean(loaded.data?.tasks.length) || (cursor !== undefined && loaded.data !== undefined);

  return (
    <Card>
      <div class="toolbar">
        <nav class="tabs" aria-label="Task states">
          {[undefined, ...VIEW_NAMES].map((tab) => (
            <a
              key={tab}
              href={link('consumer', { name, period, state: tab })}
              aria-current={tab === view ? 'true' : undefined}
            >
              {tab ?? 'all'}{' '}
              {tab && (
                <span class={`count ${tasksInView(consumer, tab) > 0 ? tab : ''}`}>
                  {taskCount(consumer, tab)}
                </span>
              )}
            </a>
          ))}
        </nav>
        <div class="actions">
          {chosen.length > 0 ? (
            <span class="muted">{chosen.length} selected</span>
          ) : (
            <button aria-expanded={filtering} onClick={() => setFiltering(!filtering)}>
              Filter
            </button>
          )}
          <TaskActions consumer={name} tasks={chosen} now={now} done={() => select([])} />
          {view && any && chosen.length === 0 && (
            <BulkActions
              {...{ view, filter }}
              consumer={name}
              label={narrowed ? 'matching' : 'all'}
              scope={
                (narrowed ? `All those with ${narrowed}.` : `All of them: ${taskCount(consumer, view)}.`) +
                (unread > 0
                  ? ` Also those among the ${plural(unread, 'event')} that it has yet to read.`
                  : '')
              }
            />
          )}
        </div>
      </div>
      {filtering && <TaskFilterForm query={query} />}
      {narrowed && (
        <p class="note ruled">
          Only tasks with {narrowed}. <a href={link('consumer', { name, period, state: view })}>Show all</a>
        </p>
      )}
      {(view === 'discarded' || view === 'retryable') && !filter.group && (
        <Failures key={view} {...{ view, filter, now }} consumer={name} first={5} />
      )}
      <Show loaded={loaded}>
        {({ tasks, cursor: next }) => (
          <>
            {tasks.length > 0 ? (
              <TaskTable {...{ stream, view, tasks, selected, select, now }} />
            ) : (
              <Empty title={`No ${view ?? ''} tasks${narrowed ? ' match' : ''}`}>
                {!narrowed && WHEN_EMPTY[view ?? 'all']}
              </Empty>
            )}
            <Pager page="consumer" query={query} next={next} />
          </>
        )}
      </Show>
    </Card>
  );
}
