import { DEFAULT_STREAM } from '../database/schema/stream-registry.js';
import type { EventInput } from '../events/event.js';
import type { OutgoingEvent } from '../events/subject-map.js';
import { type EncodedEvent, encodeEvents } from '../log/publishing/encode-event.js';
import type { Settings } from '../runtime/options.js';
import { KanthorQError } from '../support/errors.js';
import {
  aName,
  anObject,
  anything,
  checkOptions,
  MAX_DURATION,
  oneOf,
  type Rule,
  text,
  wholeNumber,
} from '../support/rules.js';
import { messageOf, quote } from '../support/text.js';
import { timetableOf, type Timing } from './timetable.js';

/** Which of the ticks that nobody was up for are published afterwards. */
export type CatchUp = 'latest' | 'all' | 'none';

type Repeatable<Event> = Event extends unknown ? Omit<Event, 'id' | 'delay' | 'deliverAt'> : never;

/** What each tick publishes. Its metadata gains `schedule` and `scheduledFor`. */
export type ScheduledEvent = Repeatable<OutgoingEvent>;

export interface TimingOptions {
  /** Five fields, or six with seconds first. Give this or `every`. */
  cron?: string;
  /** The time between ticks, counted from when the schedule is first set. */
  every?: number;
  /** The zone in which `cron` is read, such as `Europe/Berlin`. Default `UTC`. */
  timeZone?: string;
  /** Default `latest`. */
  catchUp?: CatchUp;
}

export interface ScheduleOptions extends TimingOptions {
  event: ScheduledEvent;
  /** Default `default`. */
  stream?: string;
}

/** A schedule's options, checked and complete. */
export interface Definition extends Timing {
  catchUp: CatchUp;
  stream: string;
  event: EncodedEvent;
}

/** Making a formatter is slow, and ten thousand tenants share a few zones. */
const knownZones = new Set<string>();

const aTimeZone: Rule = {
  expected: 'the name of a time zone, such as "Europe/Berlin" or "UTC"',
  test(timeZone) {
    if (typeof timeZone !== 'string') return false;
    if (knownZones.has(timeZone)) return true;
    try {
      knownZones.add(new Intl.DateTimeFormat('en', { timeZone }).resolvedOptions().timeZone);
      return true;
    } catch {
      return false;
    }
  },
};

const TIMING_RULES: Record<keyof TimingOptions, Rule> = {
  cron: { ...text(1000), expected: 'a cron expression, such as "0 3 * * *"' },
  every: { ...wholeNumber(10, MAX_DURATION), expected: 'a whole number of milliseconds, at least 10' },
  timeZone: aTimeZone,
  catchUp: oneOf('latest', 'all', 'none'),
};

/** `owner` names the caller in errors. */
export function resolveTiming(owner: string, options: TimingOptions): Timing & { catchUp: CatchUp } {
  checkOptions(owner, options, TIMING_RULES);
  const { every = null, timeZone = 'UTC', catchUp = 'latest' } = options;
  const cron = options.cron?.trim().replace(/\s+/g, ' ') ?? null;
  if ((cron === null) === (every === null))
    throw new KanthorQError('INVALID_OPTION', `${owner} takes exactly one of "cron" and "every".`);
  try {
    timetableOf({ cron, every, timeZone }, 0).after(0);
  } catch (cause) {
    const reason = messageOf(cause).replace(/^CronPattern: (mode '.*?' )?|\.$/g, '');
    throw new KanthorQError(
      'INVALID_OPTION',
      `The cron expression ${quote(cron)} of ${owner} is invalid: ${reason}. Its fields are minute, hour, day, ` +
        'month and weekday, as in "0 3 * * *". A sixth, for seconds, may come first.',
      { cause },
    );
  }
  return { cron, every, timeZone, catchUp };
}

export async function resolveDefinition(
  owner: string,
  options: ScheduleOptions,
  settings: Settings,
): Promise<Definition> {
  checkOptions(owner, options, { ...TIMING_RULES, event: anObject, stream: aName }, ['event']);
  const { event: input, stream = DEFAULT_STREAM, ...when } = options;
  const timing = resolveTiming(owner, when);
  const fields = { subject: anything, body: anything, key: anything, metadata: anything };
  checkOptions(`"event" in ${owner}`, input, fields);
  // The id is only there to keep `generateId` from being asked for one.
  const [event] = await encodeEvents([{ ...input, id: 'tick' } as EventInput], settings, { numbered: false });
  return { ...timing, stream, event: event as EncodedEvent };
}
