import type { VNode } from 'preact';
import type { ScheduleInfo } from '../../../core/src/index.js';
import { scheduleProblems, scheduleStatus } from '../../src/attention.js';
import { scheduleRule } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { Action } from '../parts/actions.js';
import {
  Badge,
  Card,
  Empty,
  Field,
  Figure,
  Heading,
  type PageProps,
  Pager,
  Show,
  Table,
  Time,
} from '../parts/basics.js';
import { link } from '../route.js';
import { change, read, settings } from '../server.js';

export function SchedulesPage({ live: { stats }, query }: PageProps): VNode {
  const { prefix, cursor } = query;
  const loaded = useLoaded([prefix, cursor], (signal) => read('schedules', { prefix, cursor }, signal), {
    live: true,
  });
  const submit = (event: Event): void => {
    event.preventDefault();
    const fields = new FormData(event.currentTarget as HTMLFormElement);
    location.hash = link('schedules', { prefix: fields.get('prefix') as string });
  };
  return (
    <>
      <Heading title="Schedules" />
      <Card>
        <form class="filters" onSubmit={submit}>
          <Field label="Name starts with" name="prefix" value={prefix} example="tenant-42" />
          <button>Apply</button>
        </form>
        <Show loaded={loaded}>
          {({ schedules, cursor: next }) => (
            <>
              {schedules.length > 0 ? (
                <Table stacked columns={['Name', 'Status', 'Ticks', '>Last', '>Next', '']}>
                  {schedules.map((schedule) => (
                    <Row key={schedule.name} schedule={schedule} now={stats.at} />
                  ))}
                </Table>
              ) : (
                <Empty title={prefix ? 'No schedule has such a name' : 'No schedules yet'}>
                  A method with <code>@Schedule('0 3 * * *')</code> appears here, as does{' '}
                  <code>q.schedule(name).set(…)</code>.
                </Empty>
              )}
              <Pager page="schedules" query={query} next={next} />
            </>
          )}
        </Show>
      </Card>
    </>
  );
}

function Row({ schedule, now }: { schedule: ScheduleInfo; now: number }): VNode {
  const { name, stream, subject, consumer, lastAt, lastEventId, nextAt, state } = schedule;
  const problem =
    state === 'undeclared' ? 'No running process declares it.' : scheduleProblems(schedule, now)[0]?.text;
  return (
    <tr>
      <td class="name lead">
        <span class="strong">{name}</span>
        <small>
          {consumer === undefined ? (
            <a href={link('events', { stream, subjects: subject })}>
              {stream} · {subject}
            </a>
          ) : (
            <a href={link('consumer', { name: consumer })}>Its runs</a>
          )}
        </small>
      </td>
      <td>
        <Badge status={scheduleStatus(schedule, now)} />
      </td>
      <td class="fill" title={problem}>
        <code>{scheduleRule(schedule)}</code>
        {problem && <small class="failure">{problem}</small>}
      </td>
      <Figure label="Last" idle={lastAt === undefined}>
        {lastAt === undefined ? (
          '–'
        ) : (
          <a href={link('event', { stream, id: lastEventId })}>
            <Time at={lastAt} now={now} />
          </a>
        )}
      </Figure>
      <Figure label="Next" idle={nextAt === undefined}>
        {nextAt === undefined ? '–' : <Time at={nextAt} now={now} />}
      </Figure>
      <td class="whole">{!settings.readOnly && <Buttons schedule={schedule} />}</td>
    </tr>
  );
}

function Buttons({ schedule: { name, paused, consumer, state } }: { schedule: ScheduleInfo }): VNode {
  const run =
    (verb: 'trigger' | 'pause' | 'resume' | 'delete', done: string) => async (): Promise<string> => {
      await change(`${verb}-schedule`, { name });
      return `${done} ${name}.`;
    };
  return (
    <div class="actions small">
      <Action label="Trigger" question={`Trigger ${name} now?`} run={run('trigger', 'Triggered')}>
        <p>Its event is published at once. The next tick stays as it is.</p>
      </Action>
      {paused ? (
        <Action label="Resume" look="primary" run={run('resume', 'Resumed')} />
      ) : (
        <Action label="Pause" run={run('pause', 'Paused')} />
      )}
      {(consumer === undefined || state === 'undeclared') && (
        <Action label="Delete" look="danger" question={`Delete ${name}?`} run={run('delete', 'Deleted')}>
          <p>It ticks no more, unless the app sets it again. Its events stay.</p>
        </Action>
      )}
    </div>
  );
}
