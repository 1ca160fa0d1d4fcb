import { CHURN } from '../0001-initial/helpers.js';

// All of this stands beside version 1's tables, whose columns a running instance of that release relies on.
export const queue = (s: string): string => `
-- The rest of a consumer's row.
CREATE TABLE ${s}.kanthorq_consumer_controls (
  consumer_number integer PRIMARY KEY,
  -- Raised by each change that calls for other claim statements. Those made for another version do nothing.
  version bigint NOT NULL DEFAULT 1,
  -- The options rateLimit, globalConcurrency, keyConcurrency, priority, debounce and deadLetter.
  limits jsonb NOT NULL DEFAULT '{}',
  paused_until bigint,
  -- What its unfinished tasks are lined up for: 'nothing', 'order' or 'limit n'. Any other value has them lined up anew.
  lined_for text NOT NULL,
  -- Set while they are being lined up anew. For 'order', a task's line is this number and its position.
  line_base bigint,
  -- Each delayed or resumed task that was due before this point has joined its key's line.
  joined_due_at bigint NOT NULL DEFAULT 0,
  joined_position bigint NOT NULL DEFAULT 0,
  -- It has had more than one filter lately, so its pulls set events aside.
  several_filters boolean NOT NULL DEFAULT false,
  -- A filter has come back, and what was set aside for it has yet to become tasks.
  restoring boolean NOT NULL DEFAULT false,
  -- Tasks that nobody wanted have left their lines, so the next restore lines all up anew.
  lines_left boolean NOT NULL DEFAULT false
) WITH (${CHURN});

-- The rest of a row of kanthorq_declarations.
CREATE TABLE ${s}.kanthorq_declared_limits (
  consumer_number integer NOT NULL,
  id uuid NOT NULL,
  limits jsonb NOT NULL,
  is_primary boolean NOT NULL,
  PRIMARY KEY (consumer_number, id)
);

-- The filters that a consumer's subscribers have, or have had lately.
CREATE TABLE ${s}.kanthorq_filters (
  consumer_number integer NOT NULL,
  id bigint GENERATED ALWAYS AS IDENTITY,
  include_pattern text NOT NULL,
  exclude_pattern text,
  -- Since when others have been running the consumer without it.
  missing_since bigint,
  PRIMARY KEY (consumer_number, id)
);

-- Events that a consumer has passed without making their tasks, and may yet need.
CREATE TABLE ${s}.kanthorq_set_aside (
  consumer_number integer NOT NULL,
  seq bigint NOT NULL,
  position bigint NOT NULL,
  subject text COLLATE "C" NOT NULL,
  -- True if an open transaction had locked an old task with its id; false if only a missing filter wanted it.
  collided boolean NOT NULL,
  PRIMARY KEY (consumer_number, collided, seq)
);

-- Places in the lines at keys, for tasks that cannot take them yet. Nothing else of the key starts meanwhile.
CREATE TABLE ${s}.kanthorq_reserved_places (
  consumer_number integer NOT NULL,
  key text COLLATE "C" NOT NULL,
  seq bigint NOT NULL,
  event_id text COLLATE "C" NOT NULL,
  line bigint NOT NULL,
  PRIMARY KEY (consumer_number, key, seq)
);

-- Changes to tasks that have no row yet, or that were made in the app's transaction, which must lock no task.
CREATE TABLE ${s}.kanthorq_pending_changes (
  consumer_number integer NOT NULL,
  seq bigint NOT NULL,
  -- Two transactions may ask for the same change, and neither must wait for the other.
  id uuid NOT NULL DEFAULT gen_random_uuid(),
  event_id text COLLATE "C" NOT NULL,
  -- 'cancel' or 'run'.
  change text NOT NULL,
  made_at bigint NOT NULL,
  PRIMARY KEY (consumer_number, seq, id)
) WITH (${CHURN});

-- The handler starts that count against a rate limit: so many, claimed at one time and all started by another.
CREATE TABLE ${s}.kanthorq_starts (
  consumer_number integer NOT NULL,
  token uuid NOT NULL,
  size integer NOT NULL,
  claimed_at bigint NOT NULL,
  -- NULL until the worker has said when.
  started_by bigint,
  PRIMARY KEY (consumer_number, token)
) WITH (${CHURN});

-- The latest debounced task of each key, and when the run of events that it stands for began.
CREATE TABLE ${s}.kanthorq_debounced (
  consumer_number integer NOT NULL,
  key text COLLATE "C" NOT NULL,
  event_id text COLLATE "C" NOT NULL,
  since bigint NOT NULL,
  sent_at bigint NOT NULL,
  PRIMARY KEY (consumer_number, key)
) WITH (${CHURN});

-- Two tables, because a result is written in the handler's transaction and progress outside it.
-- task_created_at tells a task from the one that a replay has put in its place.
CREATE TABLE ${s}.kanthorq_task_progress (
  consumer_number integer NOT NULL,
  event_id text COLLATE "C" NOT NULL,
  task_created_at bigint NOT NULL,
  progress json NOT NULL,
  PRIMARY KEY (consumer_number, event_id)
);

CREATE TABLE ${s}.kanthorq_task_results (
  consumer_number integer NOT NULL,
  event_id text COLLATE "C" NOT NULL,
  task_created_at bigint NOT NULL,
  result bytea NOT NULL,
  result_format text NOT NULL,
  PRIMARY KEY (consumer_number, event_id)
);

-- Until then somebody waits for tasks of the consumer to end, so its workers announce their outcomes.
CREATE TABLE ${s}.kanthorq_awaited_consumers (
  consumer_number integer PRIMARY KEY,
  expires_at bigint NOT NULL
) WITH (${CHURN});

-- A task's rank: the number of the first pattern that its subject matches, or one more than there are.
CREATE FUNCTION ${s}.kanthorq_rank(subject text, patterns text[]) RETURNS integer
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  FOR rank IN 1..pg_catalog.cardinality(patterns) LOOP
    IF subject OPERATOR(pg_catalog.~) patterns[rank] THEN
      RETURN rank;
    END IF;
  END LOOP;
  RETURN pg_catalog.cardinality(patterns) OPERATOR(pg_catalog.+) 1;
END $$;

-- Gives a consumer the index that finds its most urgent tasks, and drops the one for other patterns.
-- It runs as the owner, so that an app without DDL rights can change its priorities.
CREATE FUNCTION ${s}.kanthorq_index_ranks(consumer integer, patterns text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  prefix CONSTANT text := format('kanthorq_c%s_rank_', consumer);
  wanted CONSTANT text := prefix || left(encode(sha256(convert_to(patterns::text, 'UTF8')), 'hex'), 16);
  -- Found through its key, because callers can write to the registry.
  tasks CONSTANT regclass := (
    SELECT indrelid FROM pg_index WHERE indexrelid = to_regclass(format('${s}.kanthorq_c%s_pkey', consumer)));
  stale regclass;
BEGIN
  IF tasks IS NOT NULL AND cardinality(patterns) > 0 AND to_regclass(format('${s}.%I', wanted)) IS NULL THEN
    EXECUTE format('CREATE INDEX %I ON %s (lane, ${s}.kanthorq_rank(subject, %L::text[]), due_at, position) WHERE lane > 0',
      wanted, tasks, patterns);
  END IF;
  FOR stale IN
    SELECT indexrelid FROM pg_index JOIN pg_class ON oid = indexrelid
    WHERE indrelid = tasks AND starts_with(relname, prefix) AND relname <> wanted
  LOOP
    EXECUTE format('DROP INDEX %s', stale);
  END LOOP;
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_index_ranks FROM PUBLIC;
`;
