import { CHURN, NOW } from './helpers.js';

const AT_REST = `CASE state WHEN 101 THEN false WHEN 2 THEN claim IS NULL WHEN 1 THEN key_turn IS DISTINCT FROM 2 ELSE true END`;

export const consumers = (s: string): string => `
CREATE SEQUENCE ${s}.kanthorq_consumers_number AS integer;

-- One row for each consumer. Every pull rewrites it, and a pinned snapshot keeps all the old versions.
-- So each write raises revision, and readers take the highest, which the index gives them first.
-- A unique index on name alone would check every old version at each write.
CREATE TABLE ${s}.kanthorq_consumer_registry (
  stream_id text COLLATE "C" NOT NULL,
  stream_name text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL,
  subject_includes text[] NOT NULL,
  subject_excludes text[] NOT NULL,
  cursor text COLLATE "C" NOT NULL DEFAULT '',
  attempt_max integer NOT NULL,
  visibility_timeout bigint NOT NULL,
  created_at bigint NOT NULL DEFAULT ${NOW},
  updated_at bigint NOT NULL DEFAULT ${NOW},
  position bigint NOT NULL,
  -- It has never looked at the events up to this position.
  start_position bigint NOT NULL,
  revision bigint NOT NULL DEFAULT 0,
  deliveries bigint NOT NULL DEFAULT 0,
  number integer NOT NULL,
  table_name text NOT NULL,
  paused boolean NOT NULL DEFAULT false,
  -- NULL, or what a discarded task does to its key: 'continue' or 'block'.
  ordered text,
  -- No task with this line number or a higher one has had to wait for its key.
  unqueued_from bigint NOT NULL DEFAULT 0,
  keep_completed bigint NOT NULL,
  -- The page of its table at which the next search for old tasks begins.
  cleaned_page bigint NOT NULL DEFAULT 0,
  -- Events created before skip_before are passed over: up to the position skip_through, if there is one.
  skip_before bigint,
  skip_through bigint,
  -- Who made up the name, if it was derived from a class.
  origin jsonb,
  CONSTRAINT kanthorq_consumers_pkey PRIMARY KEY (name, revision)
) WITH (${CHURN});

-- A process is alive while it has a row here.
CREATE TABLE ${s}.kanthorq_workers (
  id uuid PRIMARY KEY,
  host text NOT NULL,
  pid integer NOT NULL,
  started_at bigint NOT NULL DEFAULT ${NOW},
  expires_at bigint NOT NULL
) WITH (${CHURN});

-- What each subscriber asked of its consumer. A NULL setting was left to the others, or to its default.
CREATE TABLE ${s}.kanthorq_declarations (
  consumer_number integer NOT NULL,
  id uuid NOT NULL,
  worker_id uuid NOT NULL,
  subject_includes text[] NOT NULL,
  subject_excludes text[] NOT NULL,
  include_pattern text NOT NULL,
  exclude_pattern text,
  attempt_max integer,
  visibility_timeout bigint,
  keep_completed bigint,
  ordered text,
  -- When this filter first appeared, which tells a new version from an old one that restarted.
  since timestamptz NOT NULL,
  declared_at timestamptz NOT NULL,
  ended_at bigint,
  PRIMARY KEY (consumer_number, id)
);

-- The claims that may still hold Running tasks. Those have no index of their own.
CREATE TABLE ${s}.kanthorq_claims (
  consumer_number integer NOT NULL,
  token uuid NOT NULL,
  worker_id uuid NOT NULL,
  size integer NOT NULL,
  event_ids text[] COLLATE "C" NOT NULL,
  seqs bigint[] NOT NULL,
  PRIMARY KEY (consumer_number, token)
) WITH (${CHURN});

-- Places that holders have left in the lines of ordered consumers. The tasks behind them may start.
CREATE TABLE ${s}.kanthorq_freed_keys (
  consumer_number integer NOT NULL,
  id bigint GENERATED ALWAYS AS IDENTITY,
  keys text[] COLLATE "C" NOT NULL,
  lines bigint[] NOT NULL,
  PRIMARY KEY (consumer_number, id)
) WITH (${CHURN});

-- These arrays live for milliseconds, so compressing them would be wasted.
ALTER TABLE ${s}.kanthorq_claims ALTER event_ids SET STORAGE EXTERNAL, ALTER seqs SET STORAGE EXTERNAL;
ALTER TABLE ${s}.kanthorq_freed_keys ALTER keys SET STORAGE EXTERNAL, ALTER lines SET STORAGE EXTERNAL;

-- It runs as the owner, so that an app without DDL rights can add consumers. It refers to no stream's table,
-- so no open transaction can hold it up.
CREATE FUNCTION ${s}.kanthorq_create_consumer(settings jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  created ${s}.kanthorq_consumer_registry := jsonb_populate_record(NULL::${s}.kanthorq_consumer_registry, settings);
BEGIN
  PERFORM pg_advisory_xact_lock('${s}.kanthorq_consumer_registry'::regclass::oid::integer, 0);
  IF EXISTS (SELECT FROM ${s}.kanthorq_consumer_registry WHERE name = created.name) THEN
    RETURN;
  END IF;
  INSERT INTO ${s}.kanthorq_consumer_registry (
    stream_id, stream_name, id, name, subject_includes, subject_excludes, attempt_max, visibility_timeout,
    position, ordered, keep_completed, skip_before, origin, start_position, number, table_name)
  VALUES (
    created.stream_id, created.stream_name, created.id, created.name, created.subject_includes,
    created.subject_excludes, created.attempt_max, created.visibility_timeout, created.position, created.ordered,
    created.keep_completed, created.skip_before, created.origin, created.position,
    nextval('${s}.kanthorq_consumers_number'),
    ${s}.kanthorq_table_name('kanthorq_consumer_', created.name))
  RETURNING * INTO created;

  EXECUTE format($ddl$
    CREATE TABLE ${s}.%1$I (
      event_id text COLLATE "C" CONSTRAINT kanthorq_c%2$s_pkey PRIMARY KEY,
      subject text COLLATE "C" NOT NULL,
      state smallint NOT NULL,
      schedule_at bigint NOT NULL,
      finalized_at bigint,
      attempt_count integer NOT NULL,
      attempted_at bigint,
      attempted_error jsonb,
      created_at bigint NOT NULL,
      updated_at bigint NOT NULL,
      seq bigint NOT NULL,
      position bigint NOT NULL,
      size integer NOT NULL,
      retry_count integer NOT NULL DEFAULT 0,
      claim uuid,
      -- A worker died while holding it.
      suspect boolean NOT NULL DEFAULT false,
      -- For ordered consumers. key_turn is 1 while the task holds its key, and 2 while it waits for it.
      key_turn smallint,
      key text COLLATE "C",
      line bigint,
      -- The state and time of a task at rest. They are NULL for one that waits for its key, is claimed or has
      -- completed. So the usual life of a task changes no indexed column, and with room left in each page,
      -- its updates touch no index.
      lane smallint GENERATED ALWAYS AS (CASE WHEN ${AT_REST} THEN state END) STORED,
      due_at bigint GENERATED ALWAYS AS (CASE WHEN ${AT_REST} THEN schedule_at END) STORED
    ) WITH (fillfactor = 47, vacuum_truncate = false);
    -- What is due, abandoned, discarded or cancelled.
    CREATE INDEX kanthorq_c%2$s_lane ON ${s}.%1$I (lane, due_at, position) WHERE lane IS NOT NULL;
    -- The line at each key.
    CREATE INDEX kanthorq_c%2$s_line ON ${s}.%1$I (key, line) WHERE line IS NOT NULL;
    -- The holders at rest, behind which the stats find the tasks that wait.
    CREATE INDEX kanthorq_c%2$s_held ON ${s}.%1$I (line) WHERE lane IS NOT NULL AND line IS NOT NULL;
  $ddl$, created.table_name, created.number);
  PERFORM ${s}.kanthorq_copy_grants(created.table_name);
END $$;

CREATE FUNCTION ${s}.kanthorq_drop_consumer(old_name text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  dropped ${s}.kanthorq_consumer_registry;
BEGIN
  DELETE FROM ${s}.kanthorq_consumer_registry WHERE name = old_name RETURNING * INTO dropped;
  -- Callers can write to the registry, so it alone is not trusted to name a table of tasks.
  IF NOT starts_with(dropped.table_name, 'kanthorq_consumer_') OR dropped.table_name = 'kanthorq_consumer_registry' THEN
    RAISE 'the registry row of this consumer does not name a table of tasks';
  ELSIF FOUND THEN
    EXECUTE format('DROP TABLE IF EXISTS ${s}.%I', dropped.table_name);
    DELETE FROM ${s}.kanthorq_declarations WHERE consumer_number = dropped.number;
    DELETE FROM ${s}.kanthorq_claims WHERE consumer_number = dropped.number;
    DELETE FROM ${s}.kanthorq_freed_keys WHERE consumer_number = dropped.number;
  END IF;
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_create_consumer, ${s}.kanthorq_drop_consumer FROM PUBLIC;
`;
