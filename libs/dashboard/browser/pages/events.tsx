import type { VNode } from 'preact';
import { reloadAll } from '../loading.js';
import { Card, Empty, Field, FilterForm, Heading, type PageProps, Pager, Show } from '../parts/basics.js';
import { EventTable } from '../parts/event-table.js';
import { useScan } from '../scan.js';
import { read } from '../server.js';

export function EventsPage({ live: { stats }, query }: PageProps): VNode {
  const busiest =
    stats.streams.find(({ name, head }) => name === 'default' && head > 0) ??
    stats.streams.find(({ head }) => head > 0);
  const { stream = busiest?.name ?? 'default', subjects, key } = query;
  const loaded = useScan([stream, subjects, key], query.cursor, async (cursor, signal) => {
    const page = await read('events', { stream, subjects, key, cursor }, signal);
    return { items: page.events, cursor: page.cursor?.toString() };
  });
  return (
    <>
      <Heading title="Events">
        <button onClick={reloadAll}>Refresh</button>
      </Heading>
      <Card>
        <FilterForm page="events" streams={stats.streams} stream={stream}>
          <Field label="Subjects" name="subjects" value={subjects} example="order.>  *.failed" />
          <Field label="Key" name="key" value={key} example="order-42" />
        </FilterForm>
        <Show loaded={loaded}>
          {({ items, cursor, searching }) => (
            <>
              {items.length > 0 && <EventTable stream={stream} events={items} now={stats.at} />}
              {items.length === 0 && !searching && (
                <NoEvents filtered={Boolean(subjects ?? key)} more={cursor !== undefined} />
              )}
              {searching ? (
                <p class="loading">Searching older events…</p>
              ) : (
                <Pager page="events" query={{ ...query, stream }} next={cursor} />
              )}
            </>
          )}
        </Show>
      </Card>
    </>
  );
}

function NoEvents({ filtered, more }: { filtered: boolean; more: boolean }): VNode {
  if (more)
    return <Empty title="No match so far">The next page goes on searching through older events.</Empty>;
  if (filtered) {
    return (
      <Empty title="No events match">
        In a subject filter, <code>*</code> is one token and a final <code>&gt;</code> is the rest. A key must
        match exactly. An event exists only once its transaction has committed.
      </Empty>
    );
  }
  return (
    <Empty title="This stream holds no events">
      Send one from your app, or with <code>kanthorq pub --subject order.created --body '{'{}'}'</code>
    </Empty>
  );
}
