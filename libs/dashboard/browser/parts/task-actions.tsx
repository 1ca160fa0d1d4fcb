import type { VNode } from 'preact';
import type { Task } from '../../../core/src/index.js';
import { plural, stateName } from '../../src/wording.js';
import { change } from '../server.js';
import { Action } from './actions.js';

type Target = Pick<Task, 'eventId' | 'state' | 'keyTurn' | 'finalizedAt'>;

/** The ids travel in the address, which servers limit. */
const IDS_PER_REQUEST = 10;

/** The buttons that apply to any of these tasks. */
export function TaskActions({
  consumer,
  tasks,
  done,
}: {
  consumer: string;
  tasks: Target[];
  done?: () => void;
}): VNode {
  const givenUp = tasks.filter(({ state }) => ['discarded', 'cancelled'].includes(stateName(state)));
  const blocking = givenUp.filter(({ keyTurn }) => keyTurn !== undefined);
  const waiting = tasks.filter(({ state }) => stateName(state) === 'retryable');
  const open = tasks.filter(({ finalizedAt }) => finalizedAt === undefined);

  const apply = async (
    operation: `${'resume' | 'retry' | 'cancel' | 'skip'}-tasks`,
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
        <Action label="Retry now" look="primary" run={() => apply('retry-tasks', waiting, 'Retried')} />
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
          <p>A running handler is told to stop. You can retry a cancelled task later.</p>
        </Action>
      )}
    </>
  );
}
