import type { VNode } from 'preact';
import type { TaskError } from '../../../core/src/index.js';
import { errorText, plural } from '../../src/wording.js';
import { Time } from './basics.js';

/** The latest of `errors` in view, and the others a click away. */
export function Errors({ errors, now }: { errors: TaskError[]; now: number }): VNode {
  const [latest, ...earlier] = errors.toReversed().map(({ at, message, stack }, index) => (
    <details key={errors.length - index} class="error">
      <summary>
        <span>{message}</span>
        <Time at={at} now={now} />
      </summary>
      <pre>{errorText({ message, stack })}</pre>
    </details>
  ));
  return (
    <div class="errors">
      {latest}
      {earlier.length > 0 && (
        <details class="earlier">
          <summary>{plural(earlier.length, 'earlier error')}</summary>
          {earlier}
        </details>
      )}
    </div>
  );
}
