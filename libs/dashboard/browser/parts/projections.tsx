import type { VNode } from 'preact';
import type { Stats } from '../../../core/src/index.js';
import { duration, projectionLag, projectionStatus } from '../../src/wording.js';
import { link } from '../route.js';
import { Badge, Card, Empty, Table } from './basics.js';

export function Projections({ stats: { subscriptions } }: { stats: Stats }): VNode {
  return (
    <Card title="Projections">
      {subscriptions.length === 0 ? (
        <Empty title="No projections yet">
          A <code>@Projection</code> class or a store's subscription appears here.
        </Empty>
      ) : (
        <Table columns={['Name', 'Status', '>Lag', '>Oldest wait']}>
          {subscriptions.map((projection) => {
            const { name, store, aggregatedStream, oldestWaitingAge } = projection;
            const address = link('projection', { name, store, aggregatedStream });
            return (
              <tr key={address}>
                <td class="name">
                  <a class="strong" href={address}>
                    {name}
                  </a>
                </td>
                <td>
                  <Badge status={projectionStatus(projection)} />
                </td>
                <td class="number">{projectionLag(projection)}</td>
                <td class="number muted">{oldestWaitingAge === null ? '–' : duration(oldestWaitingAge)}</td>
              </tr>
            );
          })}
        </Table>
      )}
    </Card>
  );
}
