import type { VNode } from 'preact';
import { count, duration, plural, projectionLag, projectionStatus } from '../../src/wording.js';
import { Badge, Card, Empty, Facts, Heading, type PageProps, Table } from '../parts/basics.js';
import { Errors } from '../parts/errors.js';
import { link } from '../route.js';

export function ProjectionPage({ live: { stats }, query }: PageProps): VNode {
  const projection = stats.subscriptions.find(
    ({ name, store, aggregatedStream }) =>
      name === query.name && store === query.store && aggregatedStream === query.aggregatedStream,
  );
  if (!projection) {
    return (
      <Empty title={`There is no projection “${query.name ?? ''}”`}>
        It may have been deleted. The <a href={link('')}>overview</a> lists them all.
      </Empty>
    );
  }
  const { name, store, partitions, oldestWaitingAge } = projection;
  const stuck = partitions.flatMap(({ partition, error }) => (error ? { partition, error } : []));
  return (
    <>
      <Heading kind="Projection" title={name} status={projectionStatus(projection)} />
      <Card>
        <Facts
          facts={{
            Store: <a href={link('entities', { stream: store })}>{store}</a>,
            'Aggregated stream': projection.aggregatedStream,
            Subscribers: count(projection.subscribers),
            Lag: projectionLag(projection),
            'Oldest wait': oldestWaitingAge !== null && duration(oldestWaitingAge),
          }}
        />
      </Card>
      {stuck.length > 0 && (
        <Card title="Failing messages">
          <ul class="fates">
            {stuck.map(({ partition, error }) => (
              <li key={partition}>
                <span class="strong">Partition {partition}</span>
                <Badge status="stuck" />
                <p class="muted">
                  <a href={link('event', { stream: store, id: error.messageId })}>{error.messageId}</a> has
                  failed {plural(error.attempts, 'time')}. The messages behind it wait.
                </p>
                <Errors errors={[error]} now={stats.at} />
              </li>
            ))}
          </ul>
        </Card>
      )}
      <Card title="Partitions">
        <Table columns={['Partition', 'Status', '>Position', '>Messages', '>Lag']}>
          {partitions.map(({ partition, position, head, owned, error }) => (
            <tr key={partition}>
              <td>{partition}</td>
              <td>
                <Badge status={error ? 'stuck' : owned ? 'active' : 'idle'} />
              </td>
              <td class="number">{count(position)}</td>
              <td class="number">{count(head)}</td>
              <td class="number">{count(head - position)}</td>
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}
