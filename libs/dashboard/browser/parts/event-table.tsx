import type { VNode } from 'preact';
import type { EventSummary } from '../../../core/src/index.js';
import { plural } from '../../src/wording.js';
import { link } from '../route.js';
import { Table, Time } from './basics.js';

/** With `history`, the events are those of one entity, and their versions stand in for their key. */
export function EventTable({
  stream,
  events,
  now,
  history,
}: {
  stream: string;
  events: EventSummary[];
  now: number;
  history?: boolean;
}): VNode {
  return (
    <Table stacked columns={['Event', 'Subject', history ? 'Version' : 'Key', 'Body', '>Created']}>
      {events.map(({ id, subject, key, version, preview, size, createdAt }) => (
        <tr key={id}>
          <td class="id lead">
            <a href={link('event', { stream, id })}>{id}</a>
          </td>
          <td class="name">{subject}</td>
          <td class="name">
            {history ? version : key !== undefined && <a href={link('events', { stream, key })}>{key}</a>}
          </td>
          <td class="fill muted">{preview === undefined ? plural(size, 'byte') : <code>{preview}</code>}</td>
          <td class="number muted">
            <Time at={createdAt} now={now} />
          </td>
        </tr>
      ))}
    </Table>
  );
}
