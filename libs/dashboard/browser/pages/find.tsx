import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Finding } from '../../src/protocol.js';
import { useLoaded } from '../loading.js';
import { Card, Empty, Heading, type PageProps, Show, Table } from '../parts/basics.js';
import { link } from '../route.js';
import { read } from '../server.js';

const LABELS: Record<Finding['as'], string> = {
  id: 'The event with this id',
  key: 'Events with this key',
  subjects: 'Events with this subject',
};

export function FindPage({ query: { text = '' } }: PageProps): VNode {
  const loaded = useLoaded([text], (signal) => read('find', { text }, signal));
  const target = ({ stream, as }: Finding): string =>
    link(as === 'id' ? 'event' : 'events', { stream, [as]: text });
  const [first, second] = loaded.data ?? [];
  const only = first?.certain && !second ? target(first) : undefined;
  useEffect(() => {
    if (only) location.replace(only);
  }, [only]);
  return (
    <>
      <Heading kind="Search" title={text} />
      <Card>
        <Show loaded={loaded}>
          {(findings) => (
            <>
              {!first?.certain && (
                <Empty
                  title={
                    first
                      ? 'No event has this id or key, and no recent one this subject'
                      : 'No event has this id, key or subject'
                  }
                >
                  An event exists only once its transaction has committed, and until retention deletes it.
                </Empty>
              )}
              {first && (
                <Table columns={['Match', 'Stream']}>
                  {findings.map((finding) => (
                    <tr key={target(finding)}>
                      <td>
                        <a href={target(finding)}>
                          {finding.certain ? LABELS[finding.as] : 'Search older events for this subject'}
                        </a>
                      </td>
                      <td class="name">{finding.stream}</td>
                    </tr>
                  ))}
                </Table>
              )}
            </>
          )}
        </Show>
      </Card>
    </>
  );
}
