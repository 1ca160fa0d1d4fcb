import type { VNode } from 'preact';
import type { Stats, SubscriptionStats } from '../../../core/src/index.js';
import { projectionProblems, projectionStatus } from '../../src/attention.js';
import { duration, projectionLag } from '../../src/wording.js';
import { link } from '../route.js';
import { Badge, Card, Empty, Figure, Table } from './basics.js';

function troubledFirst(a: SubscriptionStats, b: SubscriptionStats): number {
  return projectionProblems(b).length - projectionProblems(a).length;
}

export function Projections({ stats: { subscriptions } }: { stats: Stats }): VNode {
  return (
    <Card title="Projections">
      {subscriptions.length === 0 ? (
        <Empty title="No projections yet">
          A <code>@Projection</code> class or a store's subscription appears here.
        </Empty>
      ) : (
        <Table stacked columns={['Name', 'Status', '>Lag', '>Oldest wait']}>
          {subscriptions.toSorted(troubledFirst).map((projection) => {
            const { name, store, aggregatedStream, oldestWaitingAge } = projection;
            const address = link('projection', { name, store, aggregatedStream });
            return (
              <tr key={address}>
                <td class="name lead">
                  <a class="strong" href={address}>
                    {name}
                  </a>
                </td>
                <td>
                  <Badge status={projectionStatus(projection)} />
                </td>
                <Figure label="Lag" idle={projection.lag === 0}>
                  {projectionLag(projection)}
                </Figure>
                <Figure label="Oldest wait" idle={oldestWaitingAge === null}>
                  {oldestWaitingAge === null ? '–' : duration(oldestWaitingAge)}
                </Figure>
              </tr>
            );
          })}
        </Table>
      )}
    </Card>
  );
}
