import type { VNode } from 'preact';
import type { PartitionError, SubscriptionStats } from '../../../core/src/index.js';
import { projectionStatus } from '../../src/attention.js';
import { count, duration, plural, projectionLag } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { Action, StartPoint, startPointOf } from '../parts/actions.js';
import {
  Badge,
  Card,
  Empty,
  Facts,
  Figure,
  Heading,
  type PageProps,
  Pager,
  Show,
  Table,
  Time,
} from '../parts/basics.js';
import { Errors } from '../parts/errors.js';
import { link, type Route } from '../route.js';
import { change, read } from '../server.js';

type Address = Pick<SubscriptionStats, 'name' | 'store' | 'aggregatedStream'>;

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
  const { name, store, aggregatedStream, partitions, partitionerError, oldestWaitingAge } = projection;
  const address = { name, store, aggregatedStream };
  const stuck = [{ partition: undefined, error: partitionerError }, ...partitions].flatMap(
    ({ partition, error }) => (error ? { partition, error } : []),
  );
  return (
    <>
      <Heading kind="Projection" title={name} status={projectionStatus(projection)}>
        <Reset address={address} />
        {projection.subscribers === 0 && <Delete address={address} />}
      </Heading>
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
              <Stuck key={error.messageId} {...{ address, partition, error }} now={stats.at} />
            ))}
          </ul>
        </Card>
      )}
      {projection.skipped > 0 && (
        <Skipped address={address} total={projection.skipped} query={query} now={stats.at} />
      )}
      <Card title="Partitions">
        <Table columns={['Partition', 'Status', '>Lag', '>Position', '>Messages']}>
          {partitions.map(({ partition, position, head, owned, error }) => (
            <tr key={partition}>
              <td>{partition}</td>
              <td>
                <Badge status={error ? 'stuck' : owned ? 'active' : 'idle'} />
              </td>
              <td class="number">{count(head - position)}</td>
              <td class="number">{count(position)}</td>
              <td class="number">{count(head)}</td>
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}

interface StuckProps {
  address: Address;
  /** Undefined for the partitioner. */
  partition: number | undefined;
  error: PartitionError;
  now: number;
}

function Stuck({ address, partition, error, now }: StuckProps): VNode {
  const { messageId, attempts } = error;
  const skip = (): Promise<string> =>
    change('skip-message', { ...address, partition, messageId }).then(() => `Skipped ${messageId}.`);
  return (
    <li>
      <span class="strong">{partition === undefined ? 'The partitioner' : `Partition ${partition}`}</span>
      <Badge status="stuck" />
      <p class="muted">
        <a href={link('event', { stream: address.store, id: messageId })}>{messageId}</a> has failed{' '}
        {plural(attempts, 'time')}. The messages behind it wait.
      </p>
      <div class="actions">
        <Action label="Skip" question={`Skip ${messageId}?`} run={skip}>
          <p>
            {partition === undefined ? `Every projection of ${address.aggregatedStream}` : address.name} goes
            on without this message. It stays in the store, and is listed as skipped.
          </p>
        </Action>
      </div>
      <Errors errors={[error]} now={now} />
    </li>
  );
}

function Reset({ address }: { address: Address }): VNode {
  const reset = async (fields: FormData): Promise<string> => {
    await change('reset-projection', { ...address, from: startPointOf(fields) });
    return `${address.name} starts again.`;
  };
  return (
    <Action label="Reset" question={`Reset ${address.name}?`} run={reset}>
      <p>
        Its handlers get the messages again. This does not clear what they have written, so sums count twice
        unless you empty the read model yourself.
      </p>
      <StartPoint label="Messages since" beginning />
    </Action>
  );
}

function Delete({ address }: { address: Address }): VNode {
  const remove = async (): Promise<string> => {
    await change('delete-projection', address);
    location.hash = link('');
    return `Deleted ${address.name}.`;
  };
  return (
    <Action label="Delete" look="danger" question={`Delete ${address.name}?`} run={remove}>
      <p>Its positions go, and the messages stay. An app that still declares it starts it anew.</p>
    </Action>
  );
}

function Skipped(props: { address: Address; total: number; query: Route['query']; now: number }): VNode {
  const { address, total, query, now } = props;
  const loaded = useLoaded([address, total, query.cursor], (signal) =>
    read('skipped', { ...address, cursor: query.cursor }, signal),
  );
  return (
    <Card title="Skipped messages" aside={<span class="muted">{count(total)}</span>}>
      <Show loaded={loaded}>
        {({ messages, cursor }) => (
          <>
            <Table stacked columns={['Message', 'Reason', '>Partition', '>By', '>Skipped']}>
              {messages.map(({ messageId, stream, type, partition, reason, by, at }) => (
                <tr key={`${messageId} ${at}`}>
                  <td class="name lead">
                    <a class="id" href={link('event', { stream: address.store, id: messageId })}>
                      {messageId}
                    </a>
                    <small>
                      {stream} · {type}
                    </small>
                  </td>
                  <td class="fill" title={reason}>
                    {reason}
                  </td>
                  <Figure label="Partition" idle={partition === null}>
                    {partition ?? '–'}
                  </Figure>
                  <Figure label="By">{by}</Figure>
                  <Figure label="Skipped">
                    <Time at={at} now={now} />
                  </Figure>
                </tr>
              ))}
            </Table>
            <Pager page="projection" query={query} next={cursor} />
          </>
        )}
      </Show>
    </Card>
  );
}
