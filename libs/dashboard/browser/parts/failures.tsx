import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { count, plural } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { link, type Query } from '../route.js';
import { read } from '../server.js';
import { Time } from './basics.js';
import { BulkActions } from './task-actions.js';

interface FailuresProps {
  consumer: string;
  view: 'discarded' | 'retryable';
  filter?: Query;
  /** How many groups to show until more are asked for. */
  first: number;
  now: number;
}

const INTERVAL = 10_000;
const MORE = 20;

/** One line for each kind of error, with the buttons that change all of its tasks. */
export function Failures({ consumer, view, filter = {}, first, now }: FailuresProps): VNode | null {
  const [shown, show] = useState(first);
  const { data, error } = useLoaded(
    [consumer, view, filter],
    (signal) => read('failures', { ...filter, consumer, state: view }, signal),
    { live: true, interval: INTERVAL },
  );
  if (error) return <p class="note">The errors cannot be grouped: {error}</p>;
  if (!data?.groups.length) return null;
  const { groups, partial } = data;
  return (
    <ul class="failures" aria-label={`Errors of ${consumer}`}>
      {groups.slice(0, shown).map(({ errorGroup: group, count: size, message, subjects, lastAt }) => (
        <li key={group}>
          <span class={`count ${view}`}>
            {count(size)}
            {partial && '+'}
          </span>
          <div>
            <a href={link('consumer', { ...filter, name: consumer, state: view, group })} title={message}>
              {message}
            </a>
            <small>
              {subjects.join(', ')} · latest <Time at={lastAt} now={now} />
            </small>
          </div>
          <div class="actions small">
            <BulkActions
              {...{ consumer, view }}
              filter={{ ...filter, group }}
              label={size === 1 ? 'it' : 'these'}
              scope={`${partial ? 'At least ' : ''}${plural(size, 'task')} failed with “${group}”.`}
            />
          </div>
        </li>
      ))}
      {groups.length > shown && (
        <li class="more">
          <button class="link" onClick={() => show(shown + MORE)}>
            {plural(groups.length - shown, 'other error')}
          </button>
        </li>
      )}
    </ul>
  );
}
