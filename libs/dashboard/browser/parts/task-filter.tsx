import type { VNode } from 'preact';
import { link, type Query, type Route } from '../route.js';
import { exactTime, Field } from './basics.js';

export type TaskFilter = Pick<Route['query'], 'subjects' | 'error' | 'group' | 'from' | 'to'>;

export function filterOf({ subjects, error, group, from, to }: Route['query']): TaskFilter {
  return { subjects, error, group, from, to };
}

/** Empty if the filter lets every task through. */
export function describeFilter({ subjects, error, group, from, to }: TaskFilter): string {
  const parts = [
    subjects && `the subjects ${subjects}`,
    error && `an error that contains “${error}”`,
    group && `an error like “${group}”`,
    from && `a time since ${exactTime(Number(from))}`,
    to && `a time before ${exactTime(Number(to))}`,
  ];
  return parts.filter(Boolean).join(', and ');
}

/** The address holds epoch milliseconds, so that it means the same to a colleague in another zone. */
function TimeField({
  label,
  name,
  value,
}: {
  label: string;
  name: string;
  value: string | undefined;
}): VNode {
  const time = new Date(Number(value));
  const local = new Date(time.getTime() - 60_000 * time.getTimezoneOffset()).toJSON()?.slice(0, 16);
  return (
    <label>
      {label}
      <input key={value} type="datetime-local" name={name} defaultValue={local ?? ''} />
    </label>
  );
}

export function TaskFilterForm({ query }: { query: Route['query'] }): VNode {
  const submit = (event: Event): void => {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as TaskFilter;
    const [from, to] = [fields.from, fields.to].map((text) => (text ? new Date(text).getTime() : undefined));
    location.hash = link('consumer', { ...query, ...(fields as Query), from, to, cursor: undefined });
  };
  return (
    <form class="filters ruled" onSubmit={submit}>
      <Field label="Subjects" name="subjects" value={query.subjects} example="order.>" />
      <Field label="Last error contains" name="error" value={query.error} example="timeout" />
      <TimeField label="From" name="from" value={query.from} />
      <TimeField label="To" name="to" value={query.to} />
      <button>Apply</button>
    </form>
  );
}
