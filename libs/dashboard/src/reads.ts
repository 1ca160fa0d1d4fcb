import type { EventFate, EventPage, HistoryPeriod, KanthorQ, Stats, Stream } from '../../core/src/index.js';
import { aFilter, aKey, anEventId } from '../../core/src/internal.js';
import { scheduleProblems } from './attention.js';
import { bodyText, valueText } from './body-text.js';
import type { Parameters } from './parameters.js';
import type { EventDetail, Finding, Reads, SchedulePage, TaskPage } from './protocol.js';

const NO_EVENTS: EventPage = { events: [], cursor: undefined };
const PAGE_SIZE = 50;
const MAX_BODY_CHARACTERS = 200_000;
const MAX_RESULT_CHARACTERS = 2000;
const MAX_ERROR_CHARACTERS = 300;

export function createReads(q: KanthorQ): {
  [Name in keyof Reads]: (parameters: Parameters) => Promise<Reads[Name]>;
} {
  const stream = (parameters: Parameters): Stream => q.stream(parameters.required('stream'));
  // Viewers who ask at once share one reading, so that they cannot fill the app's pool.
  let reading: Promise<Stats> | undefined;
  const stats = (): Promise<Stats> => (reading ??= q.stats().finally(() => (reading = undefined)));

  return {
    overview: stats,
    activity: (parameters) =>
      q.history({
        consumer: parameters.optional('consumer'),
        period: parameters.optional('period') as HistoryPeriod | undefined,
      }),
    tasks: (parameters) => listTasks(q, parameters),
    failures: (parameters) => q.tasks(parameters.required('consumer')).failures(parameters.taskFilter()),
    schedules: (parameters) => listSchedules(q, parameters),
    'troubled-schedules': async () =>
      (await q.schedules()).filter((schedule) => scheduleProblems(schedule, Date.now()).length > 0),
    skipped: (parameters) =>
      q.subscription(parameters.projection()).skipped({ cursor: parameters.optional('cursor') }),
    events: (parameters) =>
      stream(parameters).listEvents({
        subjects: parameters.subjects(),
        key: parameters.optional('key'),
        cursor: parameters.number('cursor'),
      }),
    event: (parameters) => describeEvent(stream(parameters), parameters.required('id')),
    fates: async (parameters) =>
      (await stream(parameters).getFates(parameters.required('id')))?.map(withResultAsText) ?? null,
    find: async (parameters) => find(q, await stats(), parameters.required('text')),
    entities: (parameters) =>
      stream(parameters).listEntityStreams({
        prefix: parameters.optional('prefix'),
        cursor: parameters.optional('cursor'),
      }),
    history: (parameters) =>
      stream(parameters).listEntityHistory(parameters.required('key'), {
        cursor: parameters.number('cursor'),
      }),
  };
}

async function listTasks(q: KanthorQ, parameters: Parameters): Promise<TaskPage> {
  const found = await q.tasks(parameters.required('consumer')).browse({
    ...parameters.taskFilter(),
    after: parameters.optional('cursor'),
    limit: PAGE_SIZE + 1,
  });
  const tasks = found.slice(0, PAGE_SIZE).map(({ errors, result: _result, ...task }) => ({
    ...task,
    lastError: errors.at(-1)?.message.slice(0, MAX_ERROR_CHARACTERS),
  }));
  return { tasks, cursor: found.length > PAGE_SIZE ? tasks.at(-1)?.eventId : undefined };
}

async function listSchedules(q: KanthorQ, parameters: Parameters): Promise<SchedulePage> {
  const found = await q.schedules({
    prefix: parameters.optional('prefix'),
    after: parameters.optional('cursor'),
    limit: PAGE_SIZE + 1,
  });
  const schedules = found.slice(0, PAGE_SIZE);
  return { schedules, cursor: found.length > PAGE_SIZE ? schedules.at(-1)?.name : undefined };
}

async function describeEvent(stream: Stream, id: string): Promise<EventDetail | null> {
  const stored = await stream.getEvent(id);
  if (!stored) return null;
  const { body: _decoded, rawBody, ...event } = stored;
  const { kind, text } = bodyText(stored);
  return {
    event: { ...event, size: rawBody.length },
    body: { kind, text: text.slice(0, MAX_BODY_CHARACTERS), truncated: text.length > MAX_BODY_CHARACTERS },
  };
}

/** A codec may decode a result to something that JSON cannot carry. */
function withResultAsText(fate: EventFate): EventFate {
  if (fate.reason !== undefined || fate.task.result === undefined) return fate;
  const result = valueText(fate.task.result).slice(0, MAX_RESULT_CHARACTERS);
  return { ...fate, task: { ...fate.task, result } };
}

async function find(q: KanthorQ, { streams }: Stats, text: string): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const { name } of streams) {
    const stream = q.stream(name);
    if (anEventId.test(text) && (await stream.getEvent(text)))
      findings.push({ stream: name, as: 'id', certain: true });
    const { events, cursor } = aKey.test(text) ? await stream.listEvents({ key: text, limit: 1 }) : NO_EVENTS;
    if (events.length > 0 || cursor !== undefined) findings.push({ stream: name, as: 'key', certain: true });
  }
  if (findings.length > 0 || !aFilter.test(text)) return findings;

  // Subjects have no index, so they come last.
  for (const { name } of streams) {
    const { events, cursor } = await q.stream(name).listEvents({ subjects: text, limit: 1 });
    if (events.length > 0) findings.unshift({ stream: name, as: 'subjects', certain: true });
    else if (cursor !== undefined) findings.push({ stream: name, as: 'subjects', certain: false });
  }
  return findings;
}
