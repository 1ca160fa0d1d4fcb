import type { VNode } from 'preact';
import type { Task } from '../../../core/src/index.js';
import { plural, stateName, taskStatus, type ViewName } from '../../src/wording.js';
import type { Query } from '../route.js';
import { change } from '../server.js';
import { Action } from './actions.js';

type Target = Pick<Task, 'eventId' | 'state' | 'keyTurn' | 'finalizedAt' | 'scheduleAt' | 'superseded'>;

/** The ids travel in the address, which servers limit. */
const IDS_PER_REQUEST = 10;

const EFFECTS = {
  resume: 'Each gets fresh retries, and keeps its errors.',
  hasten: 'Each is due at once, with the retries that it has left.',
  run: 'The handler runs at once, and not again at the time that was set.',
  cancel: 'A running handler is told to stop. You can retry a cancelled task later.',
  cancelUnread:
    'It also cancels such events that the consumer has yet to read. You can retry a cancelled task later.',
  dismiss:
    'Each becomes cancelled, keeps its errors, and lets later events of its key pass. You can retry it until retention deletes its event.',
};

interface BulkChange {
  operation: `${'retry' | 'cancel' | 'dismiss'}-all`;
  verb: string;
  done: string;
  effect: string;
}

const RETRY: BulkChange = { operation: 'retry-all', verb: 'Retry', done: 'Resumed', effect: EFFECTS.resume };
const CANCEL: BulkChange = {
  operation: 'cancel-all',
  verb: 'Cancel',
  done: 'Cancelled',
  effect: EFFECTS.cancel,
};

const BULK_CHANGES: Record<ViewName, BulkChange[]> = {
  waiting: [{ ...CANCEL, effect: EFFECTS.cancelUnread }],
  scheduled: [
    { ...RETRY, verb: 'Run', done: 'Started', effect: EFFECTS.run },
    { ...CANCEL, effect: EFFECTS.cancelUnread },
  ],
  running: [CANCEL],
  retryable: [{ ...RETRY, done: 'Retried', effect: EFFECTS.hasten }, CANCEL],
  discarded: [
    RETRY,
    { operation: 'dismiss-all', verb: 'Dismiss', done: 'Dismissed', effect: EFFECTS.dismiss },
  ],
  cancelled: [RETRY],
  completed: [],
};

interface BulkActionsProps {
  consumer: string;
  view: ViewName;
  filter: Query;
  /** What follows the verb on a button, such as "all". */
  label: string;
  /** Says in a sentence which tasks these are. */
  scope: string;
}

/** The buttons that change every task of a view that matches a filter, not only those on the page. */
export function BulkActions({ consumer, view, filter, label, scope }: BulkActionsProps): VNode {
  return (
    <>
      {BULK_CHANGES[view].map(({ operation, verb, done, effect }) => (
        <Action
          key={`${view} ${operation}`}
          label={`${verb} ${label}`}
          look={operation === 'cancel-all' ? 'danger' : undefined}
          question={`${verb} these ${view} tasks of ${consumer}?`}
          run={async () =>
            `${done} ${plural(await change(operation, { ...filter, consumer, state: view }), 'task')}.`
          }
        >
          <p>{scope}</p>
          <p class="muted">{effect}</p>
        </Action>
      ))}
    </>
  );
}

/** The buttons that apply to any of these tasks. */
export function TaskActions({
  consumer,
  tasks,
  now,
  done,
}: {
  consumer: string;
  tasks: Target[];
  now: number;
  done?: () => void;
}): VNode {
  const givenUp = tasks.filter(({ state }) => ['discarded', 'cancelled'].includes(stateName(state)));
  const blocking = givenUp.filter(({ keyTurn }) => keyTurn !== undefined);
  const waiting = tasks.filter(({ state }) => stateName(state) === 'retryable');
  const scheduled = tasks.filter((task) => taskStatus(task, now) === 'scheduled');
  const discarded = tasks.filter(({ state }) => stateName(state) === 'discarded');
  const open = tasks.filter(({ finalizedAt }) => finalizedAt === undefined);

  const apply = async (
    operation: `${'resume' | 'run' | 'dismiss' | 'cancel' | 'skip'}-tasks`,
    targets: Target[],
    verb: string,
  ): Promise<string> => {
    let changed = 0;
    for (let start = 0; start < targets.length; start += IDS_PER_REQUEST) {
      const id = targets.slice(start, start + IDS_PER_REQUEST).map(({ eventId }) => eventId);
      changed += (await change(operation, { consumer, id })).changed.length;
    }
    done?.();
    const rest = targets.length - changed;
    return `${verb} ${plural(changed, 'task')}.${rest > 0 ? ` ${rest} had moved on, and stayed unchanged.` : ''}`;
  };
  return (
    <>
      {givenUp.length > 0 && (
        <Action label="Retry" look="primary" run={() => apply('resume-tasks', givenUp, 'Resumed')} />
      )}
      {waiting.length > 0 && (
        <Action label="Retry now" look="primary" run={() => apply('run-tasks', waiting, 'Retried')} />
      )}
      {scheduled.length > 0 && (
        <Action
          label="Run now"
          question={`Run ${plural(scheduled.length, 'task')} now?`}
          run={() => apply('run-tasks', scheduled, 'Started')}
        >
          <p>{EFFECTS.run}</p>
        </Action>
      )}
      {discarded.length > 0 && (
        <Action
          label="Dismiss"
          question={`Dismiss ${plural(discarded.length, 'task')}?`}
          run={() => apply('dismiss-tasks', discarded, 'Dismissed')}
        >
          <p>{EFFECTS.dismiss}</p>
        </Action>
      )}
      {blocking.length > 0 && (
        <Action
          label="Skip"
          question={`Skip ${plural(blocking.length, 'task')}?`}
          run={() => apply('skip-tasks', blocking, 'Skipped')}
        >
          <p>Later events of the same key will be handled without it.</p>
        </Action>
      )}
      {open.length > 0 && (
        <Action
          label="Cancel"
          look="danger"
          question={`Cancel ${plural(open.length, 'task')}?`}
          run={() => apply('cancel-tasks', open, 'Cancelled')}
        >
          <p>{EFFECTS.cancel}</p>
        </Action>
      )}
    </>
  );
}
