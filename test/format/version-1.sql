--
-- PostgreSQL database dump
--



SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: kanthorq; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA kanthorq;


--
-- Name: kanthorq_append(text, text, bigint, text[], text[], bytea[], text[], bigint[], jsonb); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_append(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    AS $_$
DECLARE
  target CONSTANT text := format('"kanthorq".%I', table_name);
  total CONSTANT integer := cardinality(ids);
  locked boolean;
  written bigint[];
  added bigint[];
  through integer;
BEGIN
  LOOP
    EXECUTE format('SELECT true FROM %s WHERE key = $1 AND version > 0 ORDER BY version LIMIT 1 FOR NO KEY UPDATE', target)
    INTO locked USING entity;
    EXECUTE format('
      SELECT coalesce(version, 0), coalesce(seq, 0), (SELECT id FROM %1$s WHERE id = ANY ($2) LIMIT 1)
      FROM (SELECT) one LEFT JOIN (
        SELECT version, seq FROM %1$s WHERE key = $1 AND version > 0 ORDER BY version DESC LIMIT 1) latest ON true', target)
    INTO head, head_seq, duplicate USING entity, ids;
    CONTINUE WHEN locked IS NULL AND head > 0;

    outcome := CASE WHEN head <> expected THEN 'conflict' WHEN duplicate IS NOT NULL THEN 'duplicate' ELSE 'written' END;
    IF outcome <> 'written' OR total = 0 THEN
      RETURN;
    END IF;

    written := '{}';
    LOOP
      -- A new entity's first message goes in alone: that is what takes its lock.
      through := CASE WHEN head + cardinality(written) = 0 THEN 1 ELSE total END;
      EXECUTE format('
        WITH added AS (
          INSERT INTO %s (id, subject, body, body_format, happened_at, metadata, key, version)
          SELECT id, subject, body, format, coalesce(time, $9), $6, $7, $8 + place
          FROM unnest($1, $2, $3, $4, $5) WITH ORDINALITY message (id, subject, body, format, time, place)
          WHERE place > $10 AND place <= $11
          ON CONFLICT DO NOTHING RETURNING seq)
        SELECT ARRAY(SELECT seq FROM added)', target)
      INTO added USING ids, subjects, bodies, formats, times, metadata, entity, head, floor(date_part('epoch', statement_timestamp()) * 1000)::bigint, cardinality(written), through;
      written := written || added;
      EXIT WHEN cardinality(written) < through;
      IF through = total THEN
        head := head + total;
        head_seq := written[total];
        RETURN;
      END IF;
    END LOOP;
    -- Another transaction has just committed the first version, or one of the ids. Undo, and look again.
    IF cardinality(written) > 0 THEN
      EXECUTE format('DELETE FROM %s WHERE seq = ANY ($1)', target) USING written;
    END IF;
  END LOOP;
END $_$;


--
-- Name: kanthorq_copy_grants(text); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_copy_grants(table_name text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  given record;
BEGIN
  FOR given IN
    SELECT acl.* FROM pg_class, aclexplode(relacl) acl
    WHERE oid = '"kanthorq".kanthorq_commit_log'::regclass AND acl.grantee <> 0
  LOOP
    EXECUTE format('GRANT %s ON "kanthorq".%I TO %s', given.privilege_type, table_name, given.grantee::regrole);
  END LOOP;
END $$;


--
-- Name: kanthorq_create_consumer(jsonb); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_create_consumer(settings jsonb) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
DECLARE
  created "kanthorq".kanthorq_consumer_registry := jsonb_populate_record(NULL::"kanthorq".kanthorq_consumer_registry, settings);
BEGIN
  PERFORM pg_advisory_xact_lock('"kanthorq".kanthorq_consumer_registry'::regclass::oid::integer, 0);
  IF EXISTS (SELECT FROM "kanthorq".kanthorq_consumer_registry WHERE name = created.name) THEN
    RETURN;
  END IF;
  INSERT INTO "kanthorq".kanthorq_consumer_registry (
    stream_id, stream_name, id, name, subject_includes, subject_excludes, attempt_max, visibility_timeout,
    position, ordered, keep_completed, skip_before, origin, start_position, number, table_name)
  VALUES (
    created.stream_id, created.stream_name, created.id, created.name, created.subject_includes,
    created.subject_excludes, created.attempt_max, created.visibility_timeout, created.position, created.ordered,
    created.keep_completed, created.skip_before, created.origin, created.position,
    nextval('"kanthorq".kanthorq_consumers_number'),
    "kanthorq".kanthorq_table_name('kanthorq_consumer_', created.name))
  RETURNING * INTO created;

  EXECUTE format($ddl$
    CREATE TABLE "kanthorq".%1$I (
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
      lane smallint GENERATED ALWAYS AS (CASE WHEN CASE state WHEN 101 THEN false WHEN 2 THEN claim IS NULL WHEN 1 THEN key_turn IS DISTINCT FROM 2 ELSE true END THEN state END) STORED,
      due_at bigint GENERATED ALWAYS AS (CASE WHEN CASE state WHEN 101 THEN false WHEN 2 THEN claim IS NULL WHEN 1 THEN key_turn IS DISTINCT FROM 2 ELSE true END THEN schedule_at END) STORED
    ) WITH (fillfactor = 47, vacuum_truncate = false);
    -- What is due, abandoned, discarded or cancelled.
    CREATE INDEX kanthorq_c%2$s_lane ON "kanthorq".%1$I (lane, due_at, position) WHERE lane IS NOT NULL;
    -- The line at each key.
    CREATE INDEX kanthorq_c%2$s_line ON "kanthorq".%1$I (key, line) WHERE line IS NOT NULL;
    -- The holders at rest, behind which the stats find the tasks that wait.
    CREATE INDEX kanthorq_c%2$s_held ON "kanthorq".%1$I (line) WHERE lane IS NOT NULL AND line IS NOT NULL;
  $ddl$, created.table_name, created.number);
  PERFORM "kanthorq".kanthorq_copy_grants(created.table_name);
END $_$;


--
-- Name: kanthorq_create_stream(text, text); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_create_stream(new_id text, new_name text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
DECLARE
  created "kanthorq".kanthorq_stream_registry;
  -- A SQL_ASCII database counts bytes, of which a character has up to four.
  width CONSTANT integer := CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 4 ELSE 1 END;
BEGIN
  PERFORM pg_advisory_xact_lock('"kanthorq".kanthorq_stream_registry'::regclass::oid::integer, 0);
  IF EXISTS (SELECT FROM "kanthorq".kanthorq_stream_registry WHERE name = new_name) THEN
    RETURN;
  END IF;
  INSERT INTO "kanthorq".kanthorq_stream_registry (id, name, table_name)
  VALUES (new_id, new_name, "kanthorq".kanthorq_table_name('kanthorq_stream_', new_name))
  RETURNING * INTO created;

  EXECUTE format($ddl$
    CREATE TABLE "kanthorq".%1$I (
      id varchar(%3$s) COLLATE "C" DEFAULT "kanthorq".kanthorq_event_id() CONSTRAINT kanthorq_s%2$s_pkey PRIMARY KEY,
      subject varchar(%4$s) COLLATE "C" NOT NULL,
      body bytea NOT NULL,
      metadata jsonb NOT NULL DEFAULT '{}',
      created_at bigint NOT NULL DEFAULT floor(date_part('epoch', statement_timestamp()) * 1000)::bigint,
      seq bigint GENERATED ALWAYS AS IDENTITY (SEQUENCE NAME "kanthorq".kanthorq_s%2$s_numbers),
      body_format varchar(%3$s) COLLATE "C" NOT NULL DEFAULT 'json',
      key varchar(%4$s) COLLATE "C",
      deliver_at bigint,
      -- These two are set by a message store.
      version bigint,
      happened_at bigint
    );
    -- The commit log points at events by seq.
    CREATE UNIQUE INDEX kanthorq_s%2$s_seq ON "kanthorq".%1$I (seq);
    -- Finds the events of a key, and keeps an entity's versions unique.
    CREATE UNIQUE INDEX kanthorq_s%2$s_key ON "kanthorq".%1$I (key, version) WHERE key IS NOT NULL;
    CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON "kanthorq".%1$I REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION "kanthorq".kanthorq_note_arrivals(%2$s);
  $ddl$, created.table_name, created.number, 64 * width, 256 * width);
  PERFORM "kanthorq".kanthorq_copy_grants(created.table_name);
END $_$;


--
-- Name: kanthorq_drop_consumer(text); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_drop_consumer(old_name text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  dropped "kanthorq".kanthorq_consumer_registry;
BEGIN
  DELETE FROM "kanthorq".kanthorq_consumer_registry WHERE name = old_name RETURNING * INTO dropped;
  -- Callers can write to the registry, so it alone is not trusted to name a table of tasks.
  IF NOT starts_with(dropped.table_name, 'kanthorq_consumer_') OR dropped.table_name = 'kanthorq_consumer_registry' THEN
    RAISE 'the registry row of this consumer does not name a table of tasks';
  ELSIF FOUND THEN
    EXECUTE format('DROP TABLE IF EXISTS "kanthorq".%I', dropped.table_name);
    DELETE FROM "kanthorq".kanthorq_declarations WHERE consumer_number = dropped.number;
    DELETE FROM "kanthorq".kanthorq_claims WHERE consumer_number = dropped.number;
    DELETE FROM "kanthorq".kanthorq_freed_keys WHERE consumer_number = dropped.number;
  END IF;
END $$;


--
-- Name: kanthorq_event_id(); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_event_id() RETURNS text
    LANGUAGE sql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT 'event_' || string_agg(substr('0123456789abcdefghjkmnpqrstvwxyz', 1 + CASE
    WHEN place < 10 THEN (floor(date_part('epoch', statement_timestamp()) * 1000)::bigint >> (45 - 5 * place)) & 31
    ELSE get_byte(noise, place) & 31 END::integer, 1), '' ORDER BY place)
  FROM generate_series(0, 25) place, sha256(uuid_send(gen_random_uuid())) noise
$$;


--
-- Name: kanthorq_move_position(integer, integer, uuid, integer, tid, bigint, boolean, jsonb); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_move_position(subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid, target bigint, must_advance boolean, failure jsonb) RETURNS tid
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
DECLARE
  moved tid;
BEGIN
  FOR attempt IN 1..2 LOOP
    UPDATE "kanthorq".kanthorq_subscription_positions
    SET position = greatest(position, target), revision = revision + 1,
      error = coalesce(failure || jsonb_build_object('at', floor(date_part('epoch', statement_timestamp()) * 1000)::bigint), CASE WHEN position >= target THEN error END)
    WHERE ctid = last_seen AND (subscription_number = subscription AND partition = part) IS TRUE
      AND claim = token AND generation = claimed_generation AND (position < target OR NOT must_advance)
    RETURNING ctid INTO moved;
    EXIT WHEN FOUND;
    SELECT ctid INTO last_seen FROM "kanthorq".kanthorq_subscription_positions
    WHERE subscription_number = subscription AND partition = part ORDER BY revision DESC LIMIT 1;
  END LOOP;
  RETURN moved;
END $$;


--
-- Name: kanthorq_note_arrivals(); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_note_arrivals() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  INSERT INTO "kanthorq".kanthorq_arrivals
  SELECT TG_ARGV[0]::integer, pg_current_xact_id(), min(seq), max(seq)
  FROM inserted HAVING max(seq) - min(seq) + 1 = count(*);
  IF NOT FOUND THEN
    -- Other publishers drew numbers in between.
    INSERT INTO "kanthorq".kanthorq_arrivals
    SELECT TG_ARGV[0]::integer, pg_current_xact_id(), min(seq), max(seq)
    FROM (SELECT seq, seq - row_number() OVER (ORDER BY seq) AS run FROM inserted) numbered GROUP BY run;
  END IF;
  RETURN NULL;
END $$;


--
-- Name: kanthorq_sequence(integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_sequence(stream integer) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
DECLARE
  batch CONSTANT integer := 200000;
  arrivals CONSTANT oid := '"kanthorq".kanthorq_arrivals'::regclass;
  setting CONSTANT text := 'kanthorq.horizon_' || arrivals::text || '_' || stream::text;
  hint CONSTANT text[] := string_to_array(current_setting(setting, true), ' ');
  seen CONSTANT pg_snapshot := pg_current_snapshot();
  fully_scanned_at bigint := floor(date_part('epoch', statement_timestamp()) * 1000)::bigint;
  first_unseen xid8 := '0';
  still_open xid8[] := '{}';
  moved integer;
BEGIN
  -- Once a minute the hint is ignored, for rows that were copied in with foreign transaction ids.
  IF fully_scanned_at - hint[1]::bigint BETWEEN 0 AND 60000 THEN
    fully_scanned_at := hint[1]::bigint;
    first_unseen := pg_snapshot_xmax(hint[2]::pg_snapshot);
    still_open := string_to_array(split_part(hint[2], ':', 3), ',')::xid8[];
  END IF;

  -- Each open transaction is looked up by itself. Given = ANY, the planner may filter all of the stream's rows.
  PERFORM FROM "kanthorq".kanthorq_arrivals WHERE stream_number = stream AND xid >= first_unseen
  UNION ALL
  SELECT FROM unnest(still_open) open_xid, LATERAL (
    SELECT FROM "kanthorq".kanthorq_arrivals WHERE stream_number = stream AND xid = open_xid OFFSET 0) late
  LIMIT 1;

  IF FOUND THEN
    PERFORM pg_advisory_xact_lock(arrivals::integer, stream);
    WITH taken AS (
      DELETE FROM "kanthorq".kanthorq_arrivals WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM (
          SELECT ctid, lo FROM "kanthorq".kanthorq_arrivals WHERE stream_number = stream AND xid >= first_unseen
          UNION ALL
          SELECT late.* FROM unnest(still_open) open_xid, LATERAL (
            SELECT ctid, lo FROM "kanthorq".kanthorq_arrivals WHERE stream_number = stream AND xid = open_xid OFFSET 0) late
        ) visible ORDER BY lo LIMIT batch))
      RETURNING lo, hi
    ), logged AS (
      -- Neighbouring runs become one row.
      INSERT INTO "kanthorq".kanthorq_commit_log
      SELECT stream, max(total) + coalesce((
          SELECT last_position FROM "kanthorq".kanthorq_commit_log
          WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1), 0),
        min(lo), max(hi), ceil(date_part('epoch', clock_timestamp()) * 1000)
      FROM (SELECT lo, hi, sum(hi - lo + 1) OVER (ORDER BY lo)::bigint AS total FROM taken) runs
      GROUP BY hi - total
    )
    SELECT count(*) INTO moved FROM taken;
    IF moved = batch THEN
      RETURN true;
    END IF;
  END IF;

  PERFORM set_config(setting, fully_scanned_at::text || ' ' || seen::text, false);
  RETURN false;
END $$;


--
-- Name: kanthorq_table_name(text, text); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_table_name(prefix text, name text) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
DECLARE
  candidate text := prefix || name;
  salt text := '';
BEGIN
  WHILE candidate COLLATE "C" !~ '^[a-z0-9_.:-]{1,63}$' OR to_regclass(format('"kanthorq".%I', candidate)) IS NOT NULL LOOP
    candidate := left(prefix || regexp_replace(lower(name COLLATE "C"), '[^a-z0-9_]+', '_', 'g'), 50)
      || '_' || left(encode(sha256(convert_to(name || salt, 'UTF8')), 'hex'), 12);
    salt := salt || '+';
  END LOOP;
  RETURN candidate;
END $_$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: kanthorq_aggregated_cursors; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_aggregated_cursors (
    aggregated_number integer NOT NULL,
    "position" bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_aggregated_streams; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_aggregated_streams (
    number integer NOT NULL,
    stream_number integer NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    wildcards text[] NOT NULL,
    partitions integer,
    has_partitioner boolean NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL
);


--
-- Name: kanthorq_aggregated_streams_number_seq; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_aggregated_streams ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_aggregated_streams_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_arrivals; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_arrivals (
    stream_number integer NOT NULL,
    xid xid8 NOT NULL,
    lo bigint NOT NULL,
    hi bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_claims; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_claims (
    consumer_number integer NOT NULL,
    token uuid NOT NULL,
    worker_id uuid NOT NULL,
    size integer NOT NULL,
    event_ids text[] NOT NULL COLLATE pg_catalog."C",
    seqs bigint[] NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');
ALTER TABLE ONLY kanthorq.kanthorq_claims ALTER COLUMN event_ids SET STORAGE EXTERNAL;
ALTER TABLE ONLY kanthorq.kanthorq_claims ALTER COLUMN seqs SET STORAGE EXTERNAL;


--
-- Name: kanthorq_commit_log; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_commit_log (
    stream_number integer NOT NULL,
    last_position bigint NOT NULL,
    lo bigint NOT NULL,
    hi bigint NOT NULL,
    logged_at bigint NOT NULL
);


--
-- Name: kanthorq_consumer_ordered; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_ordered (
    event_id text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    state smallint NOT NULL,
    schedule_at bigint NOT NULL,
    finalized_at bigint,
    attempt_count integer NOT NULL,
    attempted_at bigint,
    attempted_error jsonb,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    seq bigint NOT NULL,
    "position" bigint NOT NULL,
    size integer NOT NULL,
    retry_count integer DEFAULT 0 NOT NULL,
    claim uuid,
    suspect boolean DEFAULT false NOT NULL,
    key_turn smallint,
    key text COLLATE pg_catalog."C",
    line bigint,
    lane smallint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN state
    ELSE NULL::smallint
END) STORED,
    due_at bigint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN schedule_at
    ELSE NULL::bigint
END) STORED
)
WITH (fillfactor='47', vacuum_truncate='false');


--
-- Name: kanthorq_consumer_paused_e159b06187d3; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_paused_e159b06187d3 (
    event_id text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    state smallint NOT NULL,
    schedule_at bigint NOT NULL,
    finalized_at bigint,
    attempt_count integer NOT NULL,
    attempted_at bigint,
    attempted_error jsonb,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    seq bigint NOT NULL,
    "position" bigint NOT NULL,
    size integer NOT NULL,
    retry_count integer DEFAULT 0 NOT NULL,
    claim uuid,
    suspect boolean DEFAULT false NOT NULL,
    key_turn smallint,
    key text COLLATE pg_catalog."C",
    line bigint,
    lane smallint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN state
    ELSE NULL::smallint
END) STORED,
    due_at bigint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN schedule_at
    ELSE NULL::bigint
END) STORED
)
WITH (fillfactor='47', vacuum_truncate='false');


--
-- Name: kanthorq_consumer_registry; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_registry (
    stream_id text NOT NULL COLLATE pg_catalog."C",
    stream_name text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    subject_includes text[] NOT NULL,
    subject_excludes text[] NOT NULL,
    cursor text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    attempt_max integer NOT NULL,
    visibility_timeout bigint NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    updated_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    "position" bigint NOT NULL,
    start_position bigint NOT NULL,
    revision bigint DEFAULT 0 NOT NULL,
    deliveries bigint DEFAULT 0 NOT NULL,
    number integer NOT NULL,
    table_name text NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    ordered text,
    unqueued_from bigint DEFAULT 0 NOT NULL,
    keep_completed bigint NOT NULL,
    cleaned_page bigint DEFAULT 0 NOT NULL,
    skip_before bigint,
    skip_through bigint,
    origin jsonb
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_consumer_worker; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_worker (
    event_id text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    state smallint NOT NULL,
    schedule_at bigint NOT NULL,
    finalized_at bigint,
    attempt_count integer NOT NULL,
    attempted_at bigint,
    attempted_error jsonb,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    seq bigint NOT NULL,
    "position" bigint NOT NULL,
    size integer NOT NULL,
    retry_count integer DEFAULT 0 NOT NULL,
    claim uuid,
    suspect boolean DEFAULT false NOT NULL,
    key_turn smallint,
    key text COLLATE pg_catalog."C",
    line bigint,
    lane smallint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN state
    ELSE NULL::smallint
END) STORED,
    due_at bigint GENERATED ALWAYS AS (
CASE
    WHEN
    CASE state
        WHEN 101 THEN false
        WHEN 2 THEN (claim IS NULL)
        WHEN 1 THEN (key_turn IS DISTINCT FROM 2)
        ELSE true
    END THEN schedule_at
    ELSE NULL::bigint
END) STORED
)
WITH (fillfactor='47', vacuum_truncate='false');


--
-- Name: kanthorq_consumers_number; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

CREATE SEQUENCE kanthorq.kanthorq_consumers_number
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: kanthorq_declarations; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_declarations (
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
    since timestamp with time zone NOT NULL,
    declared_at timestamp with time zone NOT NULL,
    ended_at bigint
);


--
-- Name: kanthorq_freed_keys; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_freed_keys (
    consumer_number integer NOT NULL,
    id bigint NOT NULL,
    keys text[] NOT NULL COLLATE pg_catalog."C",
    lines bigint[] NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');
ALTER TABLE ONLY kanthorq.kanthorq_freed_keys ALTER COLUMN keys SET STORAGE EXTERNAL;
ALTER TABLE ONLY kanthorq.kanthorq_freed_keys ALTER COLUMN lines SET STORAGE EXTERNAL;


--
-- Name: kanthorq_freed_keys_id_seq; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_freed_keys ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_freed_keys_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_leases; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_leases (
    name text NOT NULL COLLATE pg_catalog."C",
    holder uuid,
    expires_at bigint NOT NULL
);


--
-- Name: kanthorq_migrations; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_migrations (
    version integer NOT NULL,
    name text NOT NULL,
    compatible_from integer NOT NULL,
    applied_at bigint DEFAULT floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)) NOT NULL
);


--
-- Name: kanthorq_partition_chunks; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_partition_chunks (
    aggregated_number integer NOT NULL,
    partition integer NOT NULL,
    last_position bigint NOT NULL,
    latest_at bigint NOT NULL,
    seqs bigint[] NOT NULL
);


--
-- Name: kanthorq_partitions; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_partitions (
    aggregated_number integer NOT NULL,
    partition integer NOT NULL
);


--
-- Name: kanthorq_replies; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE UNLOGGED TABLE kanthorq.kanthorq_replies (
    request_id uuid NOT NULL,
    number integer NOT NULL,
    kind text NOT NULL,
    last boolean NOT NULL,
    body bytea,
    body_format text
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_requests; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE UNLOGGED TABLE kanthorq.kanthorq_requests (
    id uuid NOT NULL,
    client uuid NOT NULL,
    stream_name text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    body_format text NOT NULL,
    metadata jsonb NOT NULL,
    deadline bigint NOT NULL,
    claim uuid
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_stream_default; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_default (
    id character varying(64) DEFAULT kanthorq.kanthorq_event_id() NOT NULL COLLATE pg_catalog."C",
    subject character varying(256) NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    seq bigint NOT NULL,
    body_format character varying(64) DEFAULT 'json'::character varying NOT NULL COLLATE pg_catalog."C",
    key character varying(256) COLLATE pg_catalog."C",
    deliver_at bigint,
    version bigint,
    happened_at bigint
);


--
-- Name: kanthorq_s1_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_default ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s1_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_orders; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_orders (
    id character varying(64) DEFAULT kanthorq.kanthorq_event_id() NOT NULL COLLATE pg_catalog."C",
    subject character varying(256) NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    seq bigint NOT NULL,
    body_format character varying(64) DEFAULT 'json'::character varying NOT NULL COLLATE pg_catalog."C",
    key character varying(256) COLLATE pg_catalog."C",
    deliver_at bigint,
    version bigint,
    happened_at bigint
);


--
-- Name: kanthorq_s2_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_orders ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s2_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_billing__d3d5f6d71db5 (
    id character varying(64) DEFAULT kanthorq.kanthorq_event_id() NOT NULL COLLATE pg_catalog."C",
    subject character varying(256) NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    seq bigint NOT NULL,
    body_format character varying(64) DEFAULT 'json'::character varying NOT NULL COLLATE pg_catalog."C",
    key character varying(256) COLLATE pg_catalog."C",
    deliver_at bigint,
    version bigint,
    happened_at bigint
);


--
-- Name: kanthorq_s3_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_billing__d3d5f6d71db5 ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s3_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_keyed; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_keyed (
    id character varying(64) DEFAULT kanthorq.kanthorq_event_id() NOT NULL COLLATE pg_catalog."C",
    subject character varying(256) NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    seq bigint NOT NULL,
    body_format character varying(64) DEFAULT 'json'::character varying NOT NULL COLLATE pg_catalog."C",
    key character varying(256) COLLATE pg_catalog."C",
    deliver_at bigint,
    version bigint,
    happened_at bigint
);


--
-- Name: kanthorq_s4_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_keyed ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s4_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_registry; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_registry (
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    number integer NOT NULL,
    table_name text NOT NULL,
    max_age bigint,
    aged_position bigint DEFAULT 0 NOT NULL,
    revisit_position bigint DEFAULT 0 NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    updated_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL
);


--
-- Name: kanthorq_streams_number; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_registry ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_streams_number
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_subscription_members; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_subscription_members (
    subscription_number integer NOT NULL,
    id uuid NOT NULL,
    worker_id uuid NOT NULL
);


--
-- Name: kanthorq_subscription_positions; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_subscription_positions (
    subscription_number integer NOT NULL,
    partition integer NOT NULL,
    revision bigint DEFAULT 0 NOT NULL,
    "position" bigint NOT NULL,
    generation integer DEFAULT 0 NOT NULL,
    claim uuid,
    worker_id uuid,
    error jsonb
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_subscriptions; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_subscriptions (
    number integer NOT NULL,
    aggregated_number integer NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL
);


--
-- Name: kanthorq_subscriptions_number_seq; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_subscriptions ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_subscriptions_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_workers; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_workers (
    id uuid NOT NULL,
    host text NOT NULL,
    pid integer NOT NULL,
    started_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    expires_at bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Data for Name: kanthorq_aggregated_cursors; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_aggregated_cursors (aggregated_number, "position") VALUES (1, 4);


--
-- Data for Name: kanthorq_aggregated_streams; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_aggregated_streams (number, stream_number, name, wildcards, partitions, has_partitioner, created_at) OVERRIDING SYSTEM VALUE VALUES (1, 2, 'all', '{order-%}', 3, false, 1797835298662);


--
-- Data for Name: kanthorq_arrivals; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_arrivals (stream_number, xid, lo, hi) VALUES (1, '791', 7, 7);


--
-- Data for Name: kanthorq_claims; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (3, '74f1d158-b92a-494c-b786-5d6b71780254', 'b3935f6f-fa08-4078-9328-42dae7b0e55c', 4, '{completed,retryable,discarded,running}', '{1,2,3,4}');


--
-- Data for Name: kanthorq_commit_log; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (2, 4, 1, 4, 1797835298711);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (4, 3, 1, 3, 1797835298843);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (1, 6, 1, 6, 1797835298916);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (2, 8, 5, 8, 1797835299016);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (3, 1, 1, 1, 1797835299019);


--
-- Data for Name: kanthorq_consumer_ordered; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('second', 'job.second', 1, 0, NULL, 0, NULL, NULL, 1797835298855, 1797835298855, 2, 2, 20, 0, NULL, false, 2, 'key', 65538);
INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('third', 'job.third', 1, 0, NULL, 0, NULL, NULL, 1797835298855, 1797835298855, 3, 3, 19, 0, NULL, false, 2, 'key', 65539);
INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('first', 'job.first', -102, 0, 1797835298863, 1, 1797835298855, '[{"at": 1797835298863, "stack": "Error: Blocked.", "message": "Blocked."}]', 1797835298855, 1797835298863, 1, 1, 19, 0, 'e8171783-8813-4fc2-b120-5f6e6a91c04a', false, 1, 'key', 65537);


--
-- Data for Name: kanthorq_consumer_paused_e159b06187d3; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_consumer_registry; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01mabnb5y2eyq4chby77g745pf', 'Billing 😀', 'consumer_01mabnb5yha4h7v0a0p8xxsbsc', 'Paused', '{job.*}', '{job.no}', '', 16, 300000, 1797835298770, 1797835298788, 0, 0, 2, 0, 1, 'kanthorq_consumer_paused_e159b06187d3', true, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01mabnb5z7askaad2v8e3e2xc1', 'keyed', 'consumer_01mabnb5zrvmw7v8zjb7439nnz', 'ordered', '{>}', '{}', 'third', 16, 300000, 1797835298808, 1797835298869, 3, 0, 3, 1, 2, 'kanthorq_consumer_ordered', false, 'block', 131072, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01mabnb5t0qjmdjkyjca11g5e8', 'default', 'consumer_01mabnb62ebdkysrnheqc3baht', 'worker', '{job.>}', '{}', 'cancelled', 3, 300000, 1797835298895, 1797835298923, 6, 0, 2, 4, 3, 'kanthorq_consumer_worker', false, NULL, 0, 604800000, 0, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_consumer_worker; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('running', 'job.running', 2, 1797835601923, NULL, 1, 1797835298923, NULL, 1797835298923, 1797835298923, 4, 4, 21, 0, '74f1d158-b92a-494c-b786-5d6b71780254', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('delayed', 'job.delayed', 1, 7258118400000, NULL, 0, NULL, NULL, 1797835298923, 1797835298923, 5, 5, 21, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('completed', 'job.completed', 101, 1797835601923, 1797835298928, 1, 1797835298923, NULL, 1797835298923, 1797835298928, 1, 1, 23, 0, '74f1d158-b92a-494c-b786-5d6b71780254', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('discarded', 'job.discarded', -102, 1797835298929, 1797835298929, 1, 1797835298923, '[{"at": 1797835298929, "stack": "Error: Never.", "message": "Never."}]', 1797835298923, 1797835298929, 3, 3, 23, 0, '74f1d158-b92a-494c-b786-5d6b71780254', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('cancelled', 'job.cancelled', -101, 7258118400000, 1797835298974, 0, NULL, NULL, 1797835298923, 1797835298974, 6, 6, 23, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('retryable', 'job.retryable', 102, 0, NULL, 1, 1797835298923, '[{"at": 1797835298929, "stack": "Error: Later.", "message": "Later."}]', 1797835298923, 1797835298929, 2, 2, 23, 1, '74f1d158-b92a-494c-b786-5d6b71780254', false, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_declarations; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (1, '2c72dfca-d853-4f82-bbbe-0ed683196c4d', 'b3935f6f-fa08-4078-9328-42dae7b0e55c', '{job.*}', '{job.no}', '^(?:job\.[^.]+$)', '^(?:job\.no$)', NULL, NULL, NULL, NULL, '2026-12-21 06:41:38.781371+00', '2026-12-21 06:41:38.781372+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (2, '6cc6a715-259e-45bc-9d3a-2cf339846b4a', 'b3935f6f-fa08-4078-9328-42dae7b0e55c', '{>}', '{}', '^(?:)', NULL, NULL, NULL, NULL, 'block', '2026-12-21 06:41:38.818882+00', '2026-12-21 06:41:38.818882+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (3, '1d62a3c5-b9ad-4d1c-9895-e64f211c563e', 'b3935f6f-fa08-4078-9328-42dae7b0e55c', '{job.>}', '{}', '^(?:job(?:\.|$))', NULL, 3, NULL, NULL, NULL, '2026-12-21 06:41:38.905609+00', '2026-12-21 06:41:38.90561+00', NULL);


--
-- Data for Name: kanthorq_freed_keys; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_leases; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_leases (name, holder, expires_at) VALUES ('clean-up', NULL, 0);


--
-- Data for Name: kanthorq_migrations; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_migrations (version, name, compatible_from, applied_at) VALUES (1, 'initial', 1, 1797835298541);


--
-- Data for Name: kanthorq_partition_chunks; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_partition_chunks (aggregated_number, partition, last_position, latest_at, seqs) VALUES (1, 0, 2, 1797835298705, '{2,3,4}');
INSERT INTO kanthorq.kanthorq_partition_chunks (aggregated_number, partition, last_position, latest_at, seqs) VALUES (1, 1, 0, 1797835298671, '{1}');


--
-- Data for Name: kanthorq_partitions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 0);
INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 1);
INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 2);


--
-- Data for Name: kanthorq_replies; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_requests; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_stream_billing__d3d5f6d71db5; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_billing__d3d5f6d71db5 (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('bytes', 'job.bytes', '\x00ff27', '{"quote": "it''s \"é\""}', 1797835298763, 1, 'bytes', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_default; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('completed', 'job.completed', '\x7b226964223a22636f6d706c65746564227d', '{}', 1797835298892, 1, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('retryable', 'job.retryable', '\x7b226964223a22726574727961626c65227d', '{}', 1797835298892, 2, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('discarded', 'job.discarded', '\x7b226964223a22646973636172646564227d', '{}', 1797835298892, 3, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('running', 'job.running', '\x7b226964223a2272756e6e696e67227d', '{}', 1797835298892, 4, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('delayed', 'job.delayed', '\x7b226964223a2264656c61796564227d', '{}', 1797835298892, 5, 'json', NULL, 7258118400000, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('cancelled', 'job.cancelled', '\x7b226964223a2263616e63656c6c6564227d', '{}', 1797835298892, 6, 'json', NULL, 7258118400000, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('unsequenced', 'job.unsequenced', '\x31', '{}', 1797835300041, 7, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_keyed; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('first', 'job.first', '\x7b226964223a226669727374227d', '{}', 1797835298804, 1, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('second', 'job.second', '\x7b226964223a227365636f6e64227d', '{}', 1797835298804, 2, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('third', 'job.third', '\x7b226964223a227468697264227d', '{}', 1797835298804, 3, 'json', 'key', NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_orders; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5vct2n44rk4pgnc1ns6', 'note', '\x22312e3122', '{}', 1797835298671, 1, 'json', 'order-1', NULL, 1, 1797835298671);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5vhxjf2qwgcqnx9t9fs', 'note', '\x22322e3122', '{}', 1797835298695, 2, 'json', 'order-2', NULL, 1, 1797835298695);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5weq1ay91j59znz2j0g', 'note', '\x22332e3122', '{}', 1797835298703, 3, 'json', 'order-3', NULL, 1, 1797835298703);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5wg7md33kj5f0fx9ktg', 'note', '\x22342e3122', '{}', 1797835298705, 4, 'json', 'order-4', NULL, 1, 1797835298705);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5xv96qfw4q6ay0wbsp5', 'note', '\x22312e3222', '{}', 1797835298747, 5, 'json', 'order-1', NULL, 2, 1797835298747);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5xws222mys69bknvaev', 'note', '\x22322e3222', '{}', 1797835298749, 6, 'json', 'order-2', NULL, 2, 1797835298749);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5xxaqt6q556z7726ekc', 'note', '\x22332e3222', '{}', 1797835298750, 7, 'json', 'order-3', NULL, 2, 1797835298750);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01mabnb5xzeaa7dh2aw5vm2dng', 'note', '\x22342e3222', '{}', 1797835298752, 8, 'json', 'order-4', NULL, 2, 1797835298752);


--
-- Data for Name: kanthorq_stream_registry; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01mabnb5t0qjmdjkyjca11g5e8', 'default', 1, 'kanthorq_stream_default', NULL, 0, 0, 1797835298625, 1797835298625);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01mabnb5tv569a3d7ez1bkm605', 'orders', 2, 'kanthorq_stream_orders', NULL, 0, 0, 1797835298651, 1797835298651);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01mabnb5z7askaad2v8e3e2xc1', 'keyed', 4, 'kanthorq_stream_keyed', NULL, 0, 0, 1797835298791, 1797835298791);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01mabnb5y2eyq4chby77g745pf', 'Billing 😀', 3, 'kanthorq_stream_billing__d3d5f6d71db5', 86400000, 0, 0, 1797835298755, 1797835298765);


--
-- Data for Name: kanthorq_subscription_members; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_subscription_positions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 2, 0, 0, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 1, 3, 1, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 0, 5, 3, 0, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_subscriptions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_subscriptions (number, aggregated_number, name, created_at) OVERRIDING SYSTEM VALUE VALUES (1, 1, 'view', 1797835298666);


--
-- Data for Name: kanthorq_workers; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_workers (id, host, pid, started_at, expires_at) VALUES ('b3935f6f-fa08-4078-9328-42dae7b0e55c', 'fixture', 1, 1797835298725, 0);


--
-- Name: kanthorq_aggregated_streams_number_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_aggregated_streams_number_seq', 1, true);


--
-- Name: kanthorq_consumers_number; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_consumers_number', 3, true);


--
-- Name: kanthorq_freed_keys_id_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_freed_keys_id_seq', 1, false);


--
-- Name: kanthorq_s1_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s1_numbers', 7, true);


--
-- Name: kanthorq_s2_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s2_numbers', 8, true);


--
-- Name: kanthorq_s3_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s3_numbers', 1, true);


--
-- Name: kanthorq_s4_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s4_numbers', 3, true);


--
-- Name: kanthorq_streams_number; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_streams_number', 4, true);


--
-- Name: kanthorq_subscriptions_number_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_subscriptions_number_seq', 1, true);


--
-- Name: kanthorq_aggregated_cursors kanthorq_aggregated_cursors_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_aggregated_cursors
    ADD CONSTRAINT kanthorq_aggregated_cursors_pkey PRIMARY KEY (aggregated_number, "position");


--
-- Name: kanthorq_aggregated_streams kanthorq_aggregated_streams_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_aggregated_streams
    ADD CONSTRAINT kanthorq_aggregated_streams_pkey PRIMARY KEY (number);


--
-- Name: kanthorq_aggregated_streams kanthorq_aggregated_streams_stream_number_name_key; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_aggregated_streams
    ADD CONSTRAINT kanthorq_aggregated_streams_stream_number_name_key UNIQUE (stream_number, name);


--
-- Name: kanthorq_arrivals kanthorq_arrivals_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_arrivals
    ADD CONSTRAINT kanthorq_arrivals_pkey PRIMARY KEY (stream_number, xid, lo);


--
-- Name: kanthorq_consumer_paused_e159b06187d3 kanthorq_c1_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_paused_e159b06187d3
    ADD CONSTRAINT kanthorq_c1_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_ordered kanthorq_c2_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_ordered
    ADD CONSTRAINT kanthorq_c2_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_worker kanthorq_c3_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_worker
    ADD CONSTRAINT kanthorq_c3_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_claims kanthorq_claims_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_claims
    ADD CONSTRAINT kanthorq_claims_pkey PRIMARY KEY (consumer_number, token);


--
-- Name: kanthorq_commit_log kanthorq_commit_log_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_commit_log
    ADD CONSTRAINT kanthorq_commit_log_pkey PRIMARY KEY (stream_number, last_position);


--
-- Name: kanthorq_consumer_registry kanthorq_consumers_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_registry
    ADD CONSTRAINT kanthorq_consumers_pkey PRIMARY KEY (name, revision);


--
-- Name: kanthorq_declarations kanthorq_declarations_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_declarations
    ADD CONSTRAINT kanthorq_declarations_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_freed_keys kanthorq_freed_keys_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_freed_keys
    ADD CONSTRAINT kanthorq_freed_keys_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_leases kanthorq_leases_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_leases
    ADD CONSTRAINT kanthorq_leases_pkey PRIMARY KEY (name);


--
-- Name: kanthorq_migrations kanthorq_migrations_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_migrations
    ADD CONSTRAINT kanthorq_migrations_pkey PRIMARY KEY (version);


--
-- Name: kanthorq_partition_chunks kanthorq_partition_chunks_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_partition_chunks
    ADD CONSTRAINT kanthorq_partition_chunks_pkey PRIMARY KEY (aggregated_number, partition, last_position);


--
-- Name: kanthorq_partitions kanthorq_partitions_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_partitions
    ADD CONSTRAINT kanthorq_partitions_pkey PRIMARY KEY (aggregated_number, partition);


--
-- Name: kanthorq_replies kanthorq_replies_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_replies
    ADD CONSTRAINT kanthorq_replies_pkey PRIMARY KEY (request_id, number);


--
-- Name: kanthorq_requests kanthorq_requests_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_requests
    ADD CONSTRAINT kanthorq_requests_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_default kanthorq_s1_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_default
    ADD CONSTRAINT kanthorq_s1_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_orders kanthorq_s2_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_orders
    ADD CONSTRAINT kanthorq_s2_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5 kanthorq_s3_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_billing__d3d5f6d71db5
    ADD CONSTRAINT kanthorq_s3_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_keyed kanthorq_s4_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_keyed
    ADD CONSTRAINT kanthorq_s4_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_registry kanthorq_streams_name; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_registry
    ADD CONSTRAINT kanthorq_streams_name UNIQUE (name);


--
-- Name: kanthorq_stream_registry kanthorq_streams_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_registry
    ADD CONSTRAINT kanthorq_streams_pkey PRIMARY KEY (number);


--
-- Name: kanthorq_subscription_members kanthorq_subscription_members_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_subscription_members
    ADD CONSTRAINT kanthorq_subscription_members_pkey PRIMARY KEY (subscription_number, id);


--
-- Name: kanthorq_subscription_positions kanthorq_subscription_positions_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_subscription_positions
    ADD CONSTRAINT kanthorq_subscription_positions_pkey PRIMARY KEY (subscription_number, partition, revision);


--
-- Name: kanthorq_subscriptions kanthorq_subscriptions_aggregated_number_name_key; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_subscriptions
    ADD CONSTRAINT kanthorq_subscriptions_aggregated_number_name_key UNIQUE (aggregated_number, name);


--
-- Name: kanthorq_subscriptions kanthorq_subscriptions_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_subscriptions
    ADD CONSTRAINT kanthorq_subscriptions_pkey PRIMARY KEY (number);


--
-- Name: kanthorq_workers kanthorq_workers_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_workers
    ADD CONSTRAINT kanthorq_workers_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_c1_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c1_held ON kanthorq.kanthorq_consumer_paused_e159b06187d3 USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c1_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c1_lane ON kanthorq.kanthorq_consumer_paused_e159b06187d3 USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c1_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c1_line ON kanthorq.kanthorq_consumer_paused_e159b06187d3 USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c2_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c2_held ON kanthorq.kanthorq_consumer_ordered USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c2_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c2_lane ON kanthorq.kanthorq_consumer_ordered USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c2_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c2_line ON kanthorq.kanthorq_consumer_ordered USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c3_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c3_held ON kanthorq.kanthorq_consumer_worker USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c3_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c3_lane ON kanthorq.kanthorq_consumer_worker USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c3_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c3_line ON kanthorq.kanthorq_consumer_worker USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_requests_claimed; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_requests_claimed ON kanthorq.kanthorq_requests USING btree (claim) WHERE (claim IS NOT NULL);


--
-- Name: kanthorq_requests_waiting; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_requests_waiting ON kanthorq.kanthorq_requests USING btree (stream_name, deadline) WHERE (claim IS NULL);


--
-- Name: kanthorq_s1_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s1_key ON kanthorq.kanthorq_stream_default USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s1_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s1_seq ON kanthorq.kanthorq_stream_default USING btree (seq);


--
-- Name: kanthorq_s2_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s2_key ON kanthorq.kanthorq_stream_orders USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s2_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s2_seq ON kanthorq.kanthorq_stream_orders USING btree (seq);


--
-- Name: kanthorq_s3_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s3_key ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s3_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s3_seq ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 USING btree (seq);


--
-- Name: kanthorq_s4_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s4_key ON kanthorq.kanthorq_stream_keyed USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s4_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s4_seq ON kanthorq.kanthorq_stream_keyed USING btree (seq);


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5 kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('3');


--
-- Name: kanthorq_stream_default kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_default REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('1');


--
-- Name: kanthorq_stream_keyed kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_keyed REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('4');


--
-- Name: kanthorq_stream_orders kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_orders REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('2');


--
-- Name: kanthorq_replies kanthorq_replies_request_id_fkey; Type: FK CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_replies
    ADD CONSTRAINT kanthorq_replies_request_id_fkey FOREIGN KEY (request_id) REFERENCES kanthorq.kanthorq_requests(id) ON DELETE CASCADE;


--
-- Name: FUNCTION kanthorq_append(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_append(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_copy_grants(table_name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_copy_grants(table_name text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_create_consumer(settings jsonb); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_create_consumer(settings jsonb) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_create_stream(new_id text, new_name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_create_stream(new_id text, new_name text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_drop_consumer(old_name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_drop_consumer(old_name text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_move_position(subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid, target bigint, must_advance boolean, failure jsonb); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_move_position(subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid, target bigint, must_advance boolean, failure jsonb) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_note_arrivals(); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_note_arrivals() FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_sequence(stream integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_sequence(stream integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_table_name(prefix text, name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_table_name(prefix text, name text) FROM PUBLIC;


--
-- PostgreSQL database dump complete
--


