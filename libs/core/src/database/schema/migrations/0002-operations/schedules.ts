import { CHURN, NOW } from '../0001-initial/helpers.js';

export const schedules = (s: string): string => `
-- One row for each schedule, with the event that each of its ticks publishes.
CREATE TABLE ${s}.kanthorq_schedules (
  name text COLLATE "C" PRIMARY KEY,
  cron text,
  every bigint,
  time_zone text NOT NULL,
  catch_up text NOT NULL,
  stream_name text COLLATE "C" NOT NULL,
  subject text COLLATE "C" NOT NULL,
  body bytea NOT NULL,
  body_format text NOT NULL,
  metadata jsonb NOT NULL,
  key text,
  -- For a schedule that is declared in code: the consumer of its ticks, and the worker whose version is in force.
  consumer text,
  declared_by uuid,
  paused boolean NOT NULL DEFAULT false,
  -- The first tick that has been neither published nor passed over.
  next_at bigint NOT NULL,
  -- That tick could not be published, and waits until this time.
  retry_at bigint,
  error text,
  due_at bigint GENERATED ALWAYS AS (CASE WHEN NOT paused THEN greatest(next_at, retry_at) END) STORED,
  last_at bigint,
  last_event_id text,
  -- New at each change, so that of the processes that read a tick as due, only one can publish it.
  revision uuid NOT NULL DEFAULT gen_random_uuid(),
  created_at bigint NOT NULL DEFAULT ${NOW},
  CHECK ((cron IS NULL) <> (every IS NULL) AND every > 0)
) WITH (${CHURN});

-- What is due, and when to wake next.
CREATE INDEX kanthorq_schedules_due ON ${s}.kanthorq_schedules (due_at) WHERE due_at IS NOT NULL;
`;
