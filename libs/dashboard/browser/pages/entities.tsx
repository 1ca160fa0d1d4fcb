import type { VNode } from 'preact';
import { count } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import {
  Card,
  Empty,
  Field,
  FilterForm,
  Heading,
  type PageProps,
  Pager,
  Show,
  Table,
  Time,
} from '../parts/basics.js';
import { EventTable } from '../parts/event-table.js';
import { link } from '../route.js';
import { useScan } from '../scan.js';
import { read } from '../server.js';

export function EntitiesPage(props: PageProps): VNode {
  const { streams } = props.live.stats;
  // Most streams are no stores, so the page opens on one that is.
  const chosen = useLoaded([props.query.stream], async (signal) => {
    if (props.query.stream) return props.query.stream;
    for (const { name } of streams) {
      if ((await read('entities', { stream: name }, signal)).entityStreams.length > 0) return name;
    }
    return 'default';
  });
  const stream = props.query.stream ?? chosen.data;
  return (
    <>
      <Heading title="Entity streams" />
      <Show loaded={{ ...chosen, data: stream }}>{(name) => <Entities {...props} stream={name} />}</Show>
    </>
  );
}

function Entities({ live: { stats }, query, stream }: PageProps & { stream: string }): VNode {
  const { prefix } = query;
  const loaded = useScan([stream, prefix], query.cursor, async (cursor, signal) => {
    const page = await read('entities', { stream, prefix, cursor }, signal);
    return { items: page.entityStreams, cursor: page.cursor };
  });
  return (
    <Card>
      <FilterForm page="entities" streams={stats.streams} stream={stream}>
        <Field label="Key starts with" name="prefix" value={prefix} example="order-" />
      </FilterForm>
      <Show loaded={loaded}>
        {({ items, cursor, searching }) => (
          <>
            {items.length > 0 && (
              <Table columns={['Key', 'Latest message', '>Version', '>Updated']}>
                {items.map(({ key, subject, version, updatedAt }) => (
                  <tr key={key}>
                    <td class="name">
                      <a class="strong" href={link('entity', { stream, key })}>
                        {key}
                      </a>
                    </td>
                    <td class="name">{subject}</td>
                    <td class="number">{count(version)}</td>
                    <td class="number muted">
                      <Time at={updatedAt} now={stats.at} />
                    </td>
                  </tr>
                ))}
              </Table>
            )}
            {items.length === 0 && !searching && (
              <Empty title={cursor === undefined ? 'No entity streams here' : 'None so far'}>
                An entity stream is the history that <code>store.write('order-42', …)</code> keeps for one
                key. A store is the stream of the same name.
              </Empty>
            )}
            {searching ? (
              <p class="loading">Searching…</p>
            ) : (
              <Pager page="entities" query={{ ...query, stream }} next={cursor} />
            )}
          </>
        )}
      </Show>
    </Card>
  );
}

export function EntityPage({ live, query }: PageProps): VNode {
  const { stream = 'default', key = '', cursor } = query;
  const loaded = useLoaded([stream, key, cursor], (signal) =>
    read('history', { stream, key, cursor }, signal),
  );
  return (
    <>
      <Heading kind={`Entity stream in ${stream}`} title={key} />
      <Card title="History">
        <Show loaded={loaded}>
          {(page) => (
            <>
              {page.events.length > 0 ? (
                <EventTable stream={stream} events={page.events} now={live.stats.at} history />
              ) : (
                <Empty title="No store has written to this key">
                  Events from <code>send</code> have no versions.{' '}
                  <a href={link('events', { stream, key })}>Look among all events</a>
                </Empty>
              )}
              <Pager page="entity" query={query} next={page.cursor} />
            </>
          )}
        </Show>
      </Card>
    </>
  );
}
