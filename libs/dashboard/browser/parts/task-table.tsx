import type { VNode } from 'preact';
import type { TaskPage } from '../../src/protocol.js';
import {
  plural,
  progressText,
  stateName,
  taskStatus,
  timeHeading,
  type ViewName,
} from '../../src/wording.js';
import { link } from '../route.js';
import { settings } from '../server.js';
import { Badge, exactTime, Figure, Table, Time } from './basics.js';

interface TaskTableProps {
  stream: string;
  view: ViewName | undefined;
  tasks: TaskPage['tasks'];
  selected: string[];
  select: (ids: string[]) => void;
  now: number;
}

/** A column that no task on the page has a value for is left out. */
export function TaskTable({ stream, view, tasks, selected, select, now }: TaskTableProps): VNode {
  const choosable = tasks
    .filter(({ state }) => !settings.readOnly && stateName(state) !== 'completed')
    .map(({ eventId }) => eventId);
  const box = (label: string, ids: string[]): VNode => {
    const checked = ids.every((id) => selected.includes(id));
    const toggle = (): void =>
      select([...selected.filter((id) => !ids.includes(id)), ...(checked ? [] : ids)]);
    return <input type="checkbox" aria-label={label} checked={checked} onChange={toggle} />;
  };
  const has = {
    choice: choosable.length > 0,
    status: tasks.some((task) => taskStatus(task, now) !== view),
    key: tasks.some(({ key }) => key !== undefined),
    progress: tasks.some(({ progress }) => progress !== undefined),
    error: tasks.some(({ lastError }) => lastError !== undefined),
    attempts: tasks.some(({ attemptCount }) => attemptCount > 0),
  };
  const columns = [
    has.choice && box('Select all', choosable),
    'Event',
    has.status && 'State',
    has.key && 'Key',
    has.error ? 'Body and last error' : 'Body',
    has.progress && 'Progress',
    has.attempts && '>Attempts',
    `>${timeHeading(view)}`,
  ];
  return (
    <Table stacked columns={columns.filter((column) => column !== false)}>
      {tasks.map((task) => {
        const { eventId, subject, key, preview, size, attemptCount, lastError, time } = task;
        return (
          <tr key={eventId}>
            {has.choice && (
              <td class="choice">{choosable.includes(eventId) && box(`Select ${eventId}`, [eventId])}</td>
            )}
            <td class="name lead">
              <a class="id" href={link('event', { stream, id: eventId })}>
                {eventId}
              </a>
              <small>{subject}</small>
            </td>
            {has.status && (
              <td>
                <Badge status={taskStatus(task, now)} />
              </td>
            )}
            {has.key && (
              <td class="name" data-label="Key">
                {key !== undefined && <a href={link('events', { stream, key })}>{key}</a>}
              </td>
            )}
            <td class="fill muted" title={lastError}>
              {preview !== undefined ? (
                <code>{preview}</code>
              ) : size === undefined ? (
                'The event has been deleted.'
              ) : (
                plural(size, 'byte')
              )}
              {lastError !== undefined && <small class="failure">{lastError}</small>}
            </td>
            {has.progress && (
              <td class="name" data-label="Progress">
                {task.progress !== undefined && <code>{progressText(task)}</code>}
              </td>
            )}
            {has.attempts && <Figure label="Attempts">{attemptCount}</Figure>}
            <Figure label={timeHeading(view)}>
              <Time at={time} now={now} />
              {view === 'scheduled' && <small>{exactTime(time)}</small>}
              {!view && task.scheduled && (
                <small>
                  due <Time at={task.scheduleAt} now={now} />
                </small>
              )}
            </Figure>
          </tr>
        );
      })}
    </Table>
  );
}
