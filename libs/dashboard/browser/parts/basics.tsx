import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { relativeTime } from '../../src/wording.js';
import type { Loaded } from '../loading.js';
import type { Live } from '../rates.js';
import { link, type Query, type Route } from '../route.js';

export interface PageProps {
  live: Live;
  query: Route['query'];
}

interface Parent {
  children?: ComponentChildren;
}

type Tone = 'good' | 'busy' | 'warn' | 'bad';

const TONES: Record<string, Tone | undefined> = {
  active: 'good',
  completed: 'good',
  waiting: 'busy',
  running: 'busy',
  'not reached': 'busy',
  retryable: 'warn',
  paused: 'warn',
  offline: 'warn',
  behind: 'warn',
  retrying: 'warn',
  crashing: 'warn',
  recovering: 'warn',
  undeclared: 'warn',
  discarded: 'bad',
  stuck: 'bad',
  failing: 'bad',
  overdue: 'bad',
  locked: 'bad',
  missing: 'bad',
  forbidden: 'bad',
  unreadable: 'bad',
};

export function Badge({ status }: { status: string }): VNode {
  return <span class={`badge ${TONES[status] ?? ''}`}>{status}</span>;
}

export function Heading(props: Parent & { title: string; kind?: string; status?: string }): VNode {
  useEffect(() => void (document.title = `${props.title} · KanthorQ`), [props.title]);
  return (
    <div class="heading">
      <div>
        {props.kind && <p class="kind">{props.kind}</p>}
        <h1>{props.title}</h1>
        {props.status && <Badge status={props.status} />}
      </div>
      <div class="actions">{props.children}</div>
    </div>
  );
}

export function Card({
  title,
  aside,
  children,
}: Parent & { title?: string; aside?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      {title && (
        <header>
          <h2>{title}</h2>
          {aside}
        </header>
      )}
      {children}
    </section>
  );
}

export function Empty({ title, children }: Parent & { title: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Show<Data>(props: {
  loaded: Loaded<Data>;
  children: (data: Data) => ComponentChildren;
}): VNode {
  const { data, error } = props.loaded;
  return (
    <>
      {error && (
        <p class="alert" role="alert">
          {error}
        </p>
      )}
      {data !== undefined ? props.children(data) : !error && <p class="loading">Loading…</p>}
    </>
  );
}

/**
 * A heading that starts with ">" is that of a column of numbers. On a narrow screen each row of a `stacked`
 * table becomes a block, in which a cell shows its `data-label`.
 */
export function Table({
  columns,
  stacked,
  children,
}: Parent & { columns: (string | VNode)[]; stacked?: boolean }): VNode {
  return (
    <div class="scroller">
      <table class={stacked ? 'stacked' : undefined}>
        <thead>
          <tr>
            {columns.map((column, index) =>
              typeof column === 'string' && column.startsWith('>') ? (
                <th key={index} class="number">
                  {column.slice(1)}
                </th>
              ) : (
                <th key={index}>{column}</th>
              ),
            )}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** A number in a stacked table. A narrow screen leaves it out if it is `idle`. */
export function Figure({ label, idle, children }: Parent & { label: string; idle?: boolean }): VNode {
  return (
    <td class={idle ? 'number muted wide-only' : 'number'} data-label={label}>
      {children}
    </td>
  );
}

/** Those without a value are left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  const given = Object.entries(facts).filter(([, value]) => value !== undefined && value !== false);
  return (
    <dl class="facts">
      {given.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function exactTime(at: number): string {
  // Publishers in SQL can store times that no Date holds.
  return Number.isNaN(new Date(at).getTime())
    ? String(at)
    : new Date(at).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' });
}

export function Time({ at, now }: { at: number; now: number }): VNode {
  // `now` is as old as the last overview, so something a little later has in fact just happened.
  return <time title={exactTime(at)}>{relativeTime(at > now && at < now + 3000 ? now : at, now)}</time>;
}

export function Pager({
  page,
  query,
  next,
}: {
  page: string;
  query: Query;
  next: string | number | undefined;
}): VNode | null {
  if (query.cursor === undefined && next === undefined) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {query.cursor !== undefined && (
        <a class="button" href={link(page, { ...query, cursor: undefined })}>
          First page
        </a>
      )}
      {next !== undefined && (
        <a class="button" href={link(page, { ...query, cursor: next })} onClick={() => scrollTo(0, 0)}>
          Next page
        </a>
      )}
    </nav>
  );
}

/** Submitting it goes to `page`, with its fields as the query. */
export function FilterForm({
  page,
  streams,
  stream,
  children,
}: Parent & { page: string; streams: { name: string }[]; stream: string }): VNode {
  const submit = (event: Event): void => {
    event.preventDefault();
    location.hash = link(
      page,
      Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as Query,
    );
  };
  return (
    <form class="filters" onSubmit={submit}>
      <label>
        Stream
        <select name="stream" value={stream} onChange={(event) => event.currentTarget.form?.requestSubmit()}>
          {streams.map(({ name }) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
      </label>
      {children}
      <button>Apply</button>
    </form>
  );
}

/** It follows the address when that changes, and otherwise keeps what is typed. */
export function Field({
  label,
  name,
  value = '',
  example,
}: {
  label: string;
  name: string;
  value?: string;
  example: string;
}): VNode {
  return (
    <label class="wide">
      {label}
      <input
        key={value}
        name={name}
        defaultValue={value}
        placeholder={example}
        autocomplete="off"
        spellcheck={false}
      />
    </label>
  );
}
