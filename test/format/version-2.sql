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
-- Name: kanthorq_advance_sequence(regclass); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_advance_sequence(numbers regclass) RETURNS bigint
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT setval(numbers, "kanthorq".kanthorq_sequence_behind(numbers))
$$;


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
-- Name: kanthorq_append_messages(text, text, bigint, text[], text[], bytea[], text[], bigint[], jsonb); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_append_messages(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    AS $_$
DECLARE
  target CONSTANT text := format('"kanthorq".%I', table_name);
  total CONSTANT integer := cardinality(ids);
  blind boolean := total > 0 AND current_setting('transaction_isolation') = 'serializable';
  locked boolean;
  written bigint[];
  added bigint[];
  through integer;
BEGIN
  LOOP
    IF blind AND expected = 0 THEN
      head := 0;
    ELSE
      EXECUTE format('SELECT true FROM %s WHERE key = $1 AND version > 0 ORDER BY version LIMIT 1 FOR NO KEY UPDATE', target)
      INTO locked USING entity;
      EXECUTE format('
        SELECT coalesce(version, 0), coalesce(seq, 0), (SELECT id FROM %1$s WHERE id = ANY ($2) LIMIT 1)
        FROM (SELECT) one LEFT JOIN (
          SELECT version, seq FROM %1$s WHERE key = $1 AND version > 0 ORDER BY version DESC LIMIT 1) latest ON true', target)
      INTO head, head_seq, duplicate USING entity, CASE WHEN blind THEN '{}' ELSE ids END;
      CONTINUE WHEN locked IS NULL AND head > 0;
    END IF;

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
    -- The first version or one of the ids is taken. Undo, and look.
    blind := false;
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
  plain CONSTANT text := 'kanthorq_stream_' || new_name;
  hashed CONSTANT text := left('kanthorq_stream_' || regexp_replace(lower(new_name COLLATE "C"), '[^a-z0-9_]+', '_', 'g'), 50)
    || '_' || left(encode(sha256(convert_to(new_name, 'UTF8')), 'hex'), 12);
  -- A SQL_ASCII database counts bytes, of which a character has up to four.
  width CONSTANT integer := CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 4 ELSE 1 END;
  stream integer;
  events text;
BEGIN
  PERFORM pg_advisory_xact_lock('"kanthorq".kanthorq_stream_registry'::regclass::oid::integer, 0);
  SELECT number, table_name INTO stream, events FROM "kanthorq".kanthorq_stream_registry WHERE name = new_name;
  IF NOT FOUND THEN
    -- The registry may have been emptied, and the table left.
    SELECT substring(key.relname FROM '[0-9]+'), kept.relname INTO stream, events
    FROM pg_class kept JOIN pg_index ON indrelid = kept.oid JOIN pg_class key ON key.oid = indexrelid
    WHERE kept.relnamespace = '"kanthorq"'::regnamespace AND kept.relname = ANY (ARRAY[plain, hashed]::name[])
      AND kept.relname::text IN (plain, hashed) AND key.relname ~ '^kanthorq_s[0-9]+_pkey$'
      AND NOT EXISTS (SELECT FROM "kanthorq".kanthorq_stream_registry WHERE table_name = kept.relname);
    WHILE events IS NULL LOOP
      stream := nextval('"kanthorq".kanthorq_streams_number');
      CONTINUE WHEN "kanthorq".kanthorq_stream_table(stream) IS NOT NULL
        OR EXISTS (SELECT FROM "kanthorq".kanthorq_stream_registry WHERE number = stream);
      events := "kanthorq".kanthorq_table_name('kanthorq_stream_', new_name);
    END LOOP;
    INSERT INTO "kanthorq".kanthorq_stream_registry (id, name, number, table_name) OVERRIDING SYSTEM VALUE
    SELECT coalesce(min(stream_id), new_id), new_name, stream, events
    FROM "kanthorq".kanthorq_consumer_registry WHERE stream_name = new_name;
    PERFORM "kanthorq".kanthorq_advance_sequence('"kanthorq".kanthorq_streams_number');
  END IF;
  IF to_regclass(format('"kanthorq".%I', events)) IS NOT NULL OR NOT starts_with(events, 'kanthorq_stream_') THEN
    RETURN;
  END IF;

  -- The table of version 1, where its columns and indexes are explained.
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
      version bigint,
      happened_at bigint
    );
    CREATE UNIQUE INDEX kanthorq_s%2$s_seq ON "kanthorq".%1$I (seq);
    CREATE UNIQUE INDEX kanthorq_s%2$s_key ON "kanthorq".%1$I (key, version) WHERE key IS NOT NULL;
  $ddl$, events, stream, 64 * width, 256 * width);
  IF NOT "kanthorq".kanthorq_set_triggers(stream, 5000) THEN
    RAISE lock_not_available;
  END IF;
  PERFORM "kanthorq".kanthorq_advance_sequence(format('"kanthorq".kanthorq_s%s_numbers', stream)::regclass);
  PERFORM "kanthorq".kanthorq_copy_grants(events);
END $_$;


--
-- Name: kanthorq_drew(integer, bigint); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_drew(stream integer, highest bigint) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  numbers CONSTANT regclass := to_regclass(format('"kanthorq".kanthorq_s%s_numbers', stream));
BEGIN
  -- Whether this transaction has used the sequence. First, because currval takes that lock itself.
  PERFORM FROM pg_locks WHERE pid = pg_backend_pid() AND relation = numbers AND mode = 'RowExclusiveLock';
  IF NOT FOUND THEN
    RETURN false;
  END IF;
  -- The setval of a restore counts for currval, and any other sequence for lastval.
  RETURN currval(numbers) = highest AND lastval() = highest;
EXCEPTION WHEN object_not_in_prerequisite_state OR insufficient_privilege THEN
  RETURN false;
END $$;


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
-- Name: kanthorq_drop_leftover(integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_drop_leftover(consumer integer) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET lock_timeout TO '100ms'
    AS $$
DECLARE
  tasks regclass;
  used boolean;
BEGIN
  PERFORM pg_advisory_xact_lock('"kanthorq".kanthorq_consumer_registry'::regclass::oid::integer, 0);
  SELECT indrelid INTO tasks FROM pg_index WHERE indexrelid = to_regclass(format('"kanthorq".kanthorq_c%s_pkey', consumer))
    AND NOT EXISTS (SELECT FROM "kanthorq".kanthorq_consumer_registry WHERE number = consumer);
  IF FOUND THEN
    EXECUTE format('SELECT EXISTS (SELECT FROM %s)', tasks) INTO used;
    IF NOT used THEN
      EXECUTE format('DROP TABLE %s', tasks);
    END IF;
  END IF;
EXCEPTION WHEN lock_not_available OR dependent_objects_still_exist THEN
  RETURN;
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
-- Name: kanthorq_index_ranks(integer, text[]); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_index_ranks(consumer integer, patterns text[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  prefix CONSTANT text := format('kanthorq_c%s_rank_', consumer);
  wanted CONSTANT text := prefix || left(encode(sha256(convert_to(patterns::text, 'UTF8')), 'hex'), 16);
  -- Found through its key, because callers can write to the registry.
  tasks CONSTANT regclass := (
    SELECT indrelid FROM pg_index WHERE indexrelid = to_regclass(format('"kanthorq".kanthorq_c%s_pkey', consumer)));
  stale regclass;
BEGIN
  IF tasks IS NOT NULL AND cardinality(patterns) > 0 AND to_regclass(format('"kanthorq".%I', wanted)) IS NULL THEN
    EXECUTE format('CREATE INDEX %I ON %s (lane, "kanthorq".kanthorq_rank(subject, %L::text[]), due_at, position) WHERE lane > 0',
      wanted, tasks, patterns);
  END IF;
  FOR stale IN
    SELECT indexrelid FROM pg_index JOIN pg_class ON oid = indexrelid
    WHERE indrelid = tasks AND starts_with(relname, prefix) AND relname <> wanted
  LOOP
    EXECUTE format('DROP INDEX %s', stale);
  END LOOP;
END $$;


--
-- Name: kanthorq_keep_numbers(); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_keep_numbers() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  numbers CONSTANT regclass := to_regclass(format('"kanthorq".kanthorq_s%s_numbers', TG_ARGV[0]));
  setting CONSTANT text := 'kanthorq.drawn_' || numbers::oid::text;
BEGIN
  IF TG_WHEN = 'BEFORE' THEN
    PERFORM set_config(setting, coalesce(pg_sequence_last_value(numbers), 0)::text, true);
  ELSIF nullif(current_setting(setting, true), '')::bigint > 0 THEN
    -- One further, so that kanthorq_drew cannot take a restore of the last event for a publish.
    PERFORM setval(numbers, current_setting(setting)::bigint + 1);
  END IF;
  RETURN NULL;
END $$;


--
-- Name: kanthorq_last_read(integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_last_read(stream integer) RETURNS bigint
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT greatest(aged_position,
    (SELECT max(position) FROM "kanthorq".kanthorq_consumer_registry WHERE stream_id = registered.id),
    (SELECT max(position) FROM "kanthorq".kanthorq_aggregated_cursors
      JOIN "kanthorq".kanthorq_aggregated_streams aggregated ON aggregated.number = aggregated_number WHERE stream_number = stream))
  FROM "kanthorq".kanthorq_stream_registry registered WHERE number = stream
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
    AS $$
BEGIN
  INSERT INTO "kanthorq".kanthorq_arrivals
  SELECT TG_ARGV[0]::integer, pg_catalog.pg_current_xact_id(), pg_catalog.min(seq), pg_catalog.max(seq) FROM inserted
  HAVING (pg_catalog.max(seq) OPERATOR(pg_catalog.-) pg_catalog.min(seq)) OPERATOR(pg_catalog.<) pg_catalog.count(*)
    AND pg_catalog.min(created_at) OPERATOR(pg_catalog.=) pg_catalog.floor(pg_catalog.date_part('epoch', pg_catalog.statement_timestamp()) OPERATOR(pg_catalog.*) 1000)::bigint;
  IF FOUND THEN
    RETURN NULL;
  END IF;

  INSERT INTO "kanthorq".kanthorq_copies (stream_number, lo, hi)
  SELECT TG_ARGV[0]::integer, pg_catalog.min(seq), pg_catalog.max(seq) FROM inserted
  HAVING CASE WHEN pg_catalog.min(created_at) OPERATOR(pg_catalog.<>) pg_catalog.floor(pg_catalog.date_part('epoch', pg_catalog.statement_timestamp()) OPERATOR(pg_catalog.*) 1000)::bigint
    THEN NOT "kanthorq".kanthorq_drew(TG_ARGV[0]::integer, pg_catalog.max(seq)) END;
  IF NOT FOUND THEN
    -- Other publishers drew numbers in between, or this one gave created_at.
    INSERT INTO "kanthorq".kanthorq_arrivals
    SELECT TG_ARGV[0]::integer, pg_catalog.pg_current_xact_id(), pg_catalog.min(seq), pg_catalog.max(seq)
    FROM (SELECT seq, seq OPERATOR(pg_catalog.-) pg_catalog.row_number() OVER (ORDER BY seq) AS run FROM inserted) numbered GROUP BY run;
  END IF;
  RETURN NULL;
END $$;


--
-- Name: kanthorq_place_copies(integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_place_copies(stream integer) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'on'
    AS $_$
DECLARE
  events CONSTANT regclass := "kanthorq".kanthorq_stream_table(stream);
  first_seq bigint;
  last_seq bigint;
  through bigint;
BEGIN
  PERFORM pg_advisory_xact_lock('"kanthorq".kanthorq_arrivals'::regclass::oid::integer, stream);
  WITH taken AS (DELETE FROM "kanthorq".kanthorq_copies WHERE stream_number = stream RETURNING lo, hi)
  SELECT min(lo), max(hi) INTO first_seq, last_seq FROM taken;
  IF first_seq IS NULL OR events IS NULL THEN
    RETURN false;
  END IF;
  PERFORM "kanthorq".kanthorq_advance_sequence(to_regclass(format('"kanthorq".kanthorq_s%s_numbers', stream)));

  EXECUTE format('SELECT seq FROM %s WHERE seq >= $1 ORDER BY seq OFFSET 250000 LIMIT 1', events)
  INTO through USING first_seq;
  through := least(through, last_seq);
  EXECUTE format($query$
    INSERT INTO "kanthorq".kanthorq_arrivals
    SELECT $1, pg_current_xact_id(), min(seq), max(seq) FROM (
      SELECT seq, seq - row_number() OVER (ORDER BY seq) AS run
      FROM unnest(int8multirange(int8range($2, $3, '[]')) - (
        SELECT coalesce(range_agg(int8range(lo, hi, '[]')), '{}') FROM (
          SELECT stream_number, lo, hi FROM "kanthorq".kanthorq_commit_log
          UNION ALL SELECT stream_number, lo, hi FROM "kanthorq".kanthorq_arrivals
        ) placed WHERE stream_number = $1 AND hi >= $2 AND lo <= $3)
      ) gap, LATERAL (SELECT seq FROM %s WHERE seq >= lower(gap) AND seq < upper(gap) OFFSET 0) event
    ) numbered GROUP BY run$query$, events) USING stream, first_seq, through;

  INSERT INTO "kanthorq".kanthorq_copies (stream_number, lo, hi) SELECT stream, through + 1, last_seq WHERE through < last_seq;
  RETURN FOUND;
END $_$;


--
-- Name: kanthorq_rank(text, text[]); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_rank(subject text, patterns text[]) RETURNS integer
    LANGUAGE plpgsql IMMUTABLE
    AS $$
BEGIN
  FOR rank IN 1..pg_catalog.cardinality(patterns) LOOP
    IF subject OPERATOR(pg_catalog.~) patterns[rank] THEN
      RETURN rank;
    END IF;
  END LOOP;
  RETURN pg_catalog.cardinality(patterns) OPERATOR(pg_catalog.+) 1;
END $$;


--
-- Name: kanthorq_read_position(integer, integer, tid); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_read_position(subscription integer, part integer, last_seen tid, OUT reached bigint, OUT row_id tid) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
BEGIN
  SELECT position, ctid INTO reached, row_id FROM "kanthorq".kanthorq_subscription_positions
  WHERE ctid = last_seen AND (subscription_number = subscription AND partition = part) IS TRUE;
  IF NOT FOUND THEN
    SELECT position, ctid INTO reached, row_id FROM "kanthorq".kanthorq_subscription_positions
    WHERE subscription_number = subscription AND partition = part ORDER BY revision DESC LIMIT 1;
  END IF;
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
  hint text[] := string_to_array(current_setting(setting, true), ' ');
  seen CONSTANT pg_snapshot := pg_current_snapshot();
  fully_scanned_at bigint := floor(date_part('epoch', statement_timestamp()) * 1000)::bigint;
  first_unseen xid8 := '0';
  still_open xid8[] := '{}';
  moved integer;
BEGIN
  PERFORM FROM "kanthorq".kanthorq_copies WHERE stream_number = stream LIMIT 1;
  IF FOUND THEN
    -- The hint does not know of what this transaction adds.
    hint := string_to_array(set_config(setting, '', false), ' ');
    IF "kanthorq".kanthorq_place_copies(stream) THEN
      RETURN true;
    END IF;
  END IF;

  IF fully_scanned_at - hint[1]::bigint BETWEEN 0 AND 60000 THEN
    fully_scanned_at := hint[1]::bigint;
    first_unseen := pg_snapshot_xmax(hint[2]::pg_snapshot);
    still_open := string_to_array(split_part(hint[2], ':', 3), ',')::xid8[];
  END IF;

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
      INSERT INTO "kanthorq".kanthorq_commit_log
      SELECT stream, max(total) + (SELECT coalesce((
          SELECT last_position FROM "kanthorq".kanthorq_commit_log
          WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1), "kanthorq".kanthorq_last_read(stream), 0)),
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
-- Name: kanthorq_sequence_behind(regclass); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_sequence_behind(numbers regclass) RETURNS bigint
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    SET lock_timeout TO '20ms'
    AS $_$
DECLARE
  name CONSTANT text := (
    SELECT relname FROM pg_class
    WHERE oid = numbers AND relnamespace = '"kanthorq"'::regnamespace AND relkind = 'S' AND starts_with(relname, 'kanthorq_'));
  stream CONSTANT integer := substring(name FROM '^kanthorq_s([0-9]+)_numbers$');
  highest_query CONSTANT text := (
    SELECT format('SELECT max(%I) FROM %s', attname, attrelid::regclass)
    FROM pg_depend JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE classid = 'pg_class'::regclass AND objid = numbers AND deptype = 'i');
  highest bigint;
  drawn bigint;
BEGIN
  IF name = 'kanthorq_consumers_number' THEN
    SELECT greatest((SELECT max(number) FROM "kanthorq".kanthorq_consumer_registry), max(substring(relname FROM '[0-9]+')::bigint))
    INTO highest FROM pg_class WHERE relnamespace = '"kanthorq"'::regnamespace AND relname ~ '^kanthorq_c[0-9]+_pkey$';
  ELSIF name IS NULL OR highest_query IS NULL THEN
    RETURN NULL;
  ELSE
    EXECUTE highest_query INTO highest;
  END IF;
  IF name = 'kanthorq_aggregated_streams_number_seq' THEN
    highest := greatest(highest, (SELECT max(aggregated_number) FROM "kanthorq".kanthorq_aggregated_cursors),
      (SELECT max(aggregated_number) FROM "kanthorq".kanthorq_partitions), (SELECT max(aggregated_number) FROM "kanthorq".kanthorq_subscriptions));
  ELSIF name = 'kanthorq_subscriptions_number_seq' THEN
    highest := greatest(highest, (SELECT max(subscription_number) FROM "kanthorq".kanthorq_subscription_positions),
      (SELECT max(subscription_number) FROM "kanthorq".kanthorq_skipped_messages));
  ELSIF stream IS NOT NULL THEN
    SELECT greatest(highest, max(hi)) INTO highest FROM (
      (SELECT hi FROM "kanthorq".kanthorq_commit_log WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1000)
      UNION ALL SELECT hi FROM "kanthorq".kanthorq_arrivals WHERE stream_number = stream) placed;
  END IF;
  -- Read last, so that publishers cannot make it seem behind.
  EXECUTE format('SELECT last_value - (NOT is_called)::integer FROM %s', numbers) INTO drawn;
  RETURN CASE WHEN drawn < highest THEN highest END;
EXCEPTION WHEN lock_not_available OR undefined_table THEN
  RETURN NULL;
END $_$;


--
-- Name: kanthorq_set_triggers(integer, integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_set_triggers(stream integer, patience integer) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET lock_timeout TO '1ms'
    AS $_$
BEGIN
  PERFORM set_config('lock_timeout', greatest(patience, 1)::text, true);
  EXECUTE format($ddl$
    CREATE OR REPLACE TRIGGER kanthorq_note_arrivals AFTER INSERT ON %1$s REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION "kanthorq".kanthorq_note_arrivals(%2$s);
    CREATE OR REPLACE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON %1$s
    FOR EACH STATEMENT EXECUTE FUNCTION "kanthorq".kanthorq_keep_numbers(%2$s);
    CREATE OR REPLACE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON %1$s
    FOR EACH STATEMENT EXECUTE FUNCTION "kanthorq".kanthorq_keep_numbers(%2$s);
    ALTER TABLE %1$s ENABLE ALWAYS TRIGGER kanthorq_note_arrivals,
      ENABLE ALWAYS TRIGGER kanthorq_note_numbers, ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;
  $ddl$, "kanthorq".kanthorq_stream_table(stream), stream);
  RETURN true;
EXCEPTION WHEN lock_not_available THEN
  RETURN false;
END $_$;


--
-- Name: kanthorq_stream_table(integer); Type: FUNCTION; Schema: kanthorq; Owner: -
--

CREATE FUNCTION kanthorq.kanthorq_stream_table(stream integer) RETURNS regclass
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT indrelid::regclass FROM pg_index WHERE indexrelid = to_regclass(format('"kanthorq".kanthorq_s%s_pkey', stream))
$$;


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
-- Name: kanthorq_awaited_consumers; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_awaited_consumers (
    consumer_number integer NOT NULL,
    expires_at bigint NOT NULL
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
-- Name: kanthorq_consumer_behind; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_behind (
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
-- Name: kanthorq_consumer_controls; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_controls (
    consumer_number integer NOT NULL,
    version bigint DEFAULT 1 NOT NULL,
    limits jsonb DEFAULT '{}'::jsonb NOT NULL,
    paused_until bigint,
    lined_for text NOT NULL,
    line_base bigint,
    joined_due_at bigint DEFAULT 0 NOT NULL,
    joined_position bigint DEFAULT 0 NOT NULL,
    several_filters boolean DEFAULT false NOT NULL,
    restoring boolean DEFAULT false NOT NULL,
    lines_left boolean DEFAULT false NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_consumer_debounced; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_debounced (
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
-- Name: kanthorq_consumer_limited; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_limited (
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
-- Name: kanthorq_consumer_lined; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_lined (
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
-- Name: kanthorq_consumer_narrowed; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_consumer_narrowed (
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
-- Name: kanthorq_copies; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_copies (
    stream_number integer NOT NULL,
    id uuid DEFAULT gen_random_uuid() NOT NULL,
    lo bigint NOT NULL,
    hi bigint NOT NULL
);


--
-- Name: kanthorq_debounced; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_debounced (
    consumer_number integer NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    event_id text NOT NULL COLLATE pg_catalog."C",
    since bigint NOT NULL,
    sent_at bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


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
-- Name: kanthorq_declared_limits; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_declared_limits (
    consumer_number integer NOT NULL,
    id uuid NOT NULL,
    limits jsonb NOT NULL,
    is_primary boolean NOT NULL
);


--
-- Name: kanthorq_filters; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_filters (
    consumer_number integer NOT NULL,
    id bigint NOT NULL,
    include_pattern text NOT NULL,
    exclude_pattern text,
    missing_since bigint
);


--
-- Name: kanthorq_filters_id_seq; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_filters ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_filters_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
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
-- Name: kanthorq_history; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_history (
    consumer_number integer NOT NULL,
    minute bigint NOT NULL,
    completed bigint NOT NULL,
    retried bigint NOT NULL,
    discarded bigint NOT NULL,
    timed bigint NOT NULL,
    wait_sum double precision NOT NULL,
    wait_max double precision NOT NULL,
    run_sum double precision NOT NULL,
    run_max double precision NOT NULL
)
WITH (fillfactor='90');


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
-- Name: kanthorq_partitioner_errors; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_partitioner_errors (
    aggregated_number integer NOT NULL,
    "position" bigint NOT NULL,
    error jsonb NOT NULL
);


--
-- Name: kanthorq_partitions; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_partitions (
    aggregated_number integer NOT NULL,
    partition integer NOT NULL
);


--
-- Name: kanthorq_pending_changes; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_pending_changes (
    consumer_number integer NOT NULL,
    seq bigint NOT NULL,
    id uuid DEFAULT gen_random_uuid() NOT NULL,
    event_id text NOT NULL COLLATE pg_catalog."C",
    change text NOT NULL,
    made_at bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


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
-- Name: kanthorq_reserved_places; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_reserved_places (
    consumer_number integer NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    event_id text NOT NULL COLLATE pg_catalog."C",
    line bigint NOT NULL
);


--
-- Name: kanthorq_stream_ticks; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_ticks (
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
-- Name: kanthorq_s10_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_ticks ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s10_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_accounts; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_accounts (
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
-- Name: kanthorq_s11_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_accounts ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s11_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_copied; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_copied (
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
-- Name: kanthorq_s12_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_copied ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s12_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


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
-- Name: kanthorq_stream_limited; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_limited (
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
-- Name: kanthorq_s5_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_limited ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s5_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_debounced; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_debounced (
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
-- Name: kanthorq_s6_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_debounced ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s6_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_narrowed; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_narrowed (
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
-- Name: kanthorq_s7_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_narrowed ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s7_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_lined; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_lined (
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
-- Name: kanthorq_s8_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_lined ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s8_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_stream_behind; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_stream_behind (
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
-- Name: kanthorq_s9_numbers; Type: SEQUENCE; Schema: kanthorq; Owner: -
--

ALTER TABLE kanthorq.kanthorq_stream_behind ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME kanthorq.kanthorq_s9_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: kanthorq_schedules; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_schedules (
    name text NOT NULL COLLATE pg_catalog."C",
    cron text,
    every bigint,
    time_zone text NOT NULL,
    catch_up text NOT NULL,
    stream_name text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    body bytea NOT NULL,
    body_format text NOT NULL,
    metadata jsonb NOT NULL,
    key text,
    consumer text,
    declared_by uuid,
    paused boolean DEFAULT false NOT NULL,
    next_at bigint NOT NULL,
    retry_at bigint,
    error text,
    due_at bigint GENERATED ALWAYS AS (
CASE
    WHEN (NOT paused) THEN GREATEST(next_at, retry_at)
    ELSE NULL::bigint
END) STORED,
    last_at bigint,
    last_event_id text,
    revision uuid DEFAULT gen_random_uuid() NOT NULL,
    created_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL,
    CONSTRAINT kanthorq_schedules_check CHECK ((((cron IS NULL) <> (every IS NULL)) AND (every > 0)))
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


--
-- Name: kanthorq_set_aside; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_set_aside (
    consumer_number integer NOT NULL,
    seq bigint NOT NULL,
    "position" bigint NOT NULL,
    subject text NOT NULL COLLATE pg_catalog."C",
    collided boolean NOT NULL
);


--
-- Name: kanthorq_skipped_messages; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_skipped_messages (
    subscription_number integer NOT NULL,
    seq bigint NOT NULL,
    message_id text NOT NULL,
    entity text NOT NULL,
    version bigint NOT NULL,
    type text NOT NULL,
    partition integer,
    "position" bigint,
    reason text NOT NULL,
    skipped_by text NOT NULL,
    skipped_at bigint DEFAULT (floor((date_part('epoch'::text, statement_timestamp()) * (1000)::double precision)))::bigint NOT NULL
);


--
-- Name: kanthorq_starts; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_starts (
    consumer_number integer NOT NULL,
    token uuid NOT NULL,
    size integer NOT NULL,
    claimed_at bigint NOT NULL,
    started_by bigint
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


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
-- Name: kanthorq_subscription_instances; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_subscription_instances (
    subscription_number integer NOT NULL,
    id uuid NOT NULL,
    worker_id uuid NOT NULL,
    types text[] NOT NULL,
    fingerprint text NOT NULL,
    origin text,
    expires_at bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');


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
-- Name: kanthorq_task_progress; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_task_progress (
    consumer_number integer NOT NULL,
    event_id text NOT NULL COLLATE pg_catalog."C",
    task_created_at bigint NOT NULL,
    progress json NOT NULL
);


--
-- Name: kanthorq_task_results; Type: TABLE; Schema: kanthorq; Owner: -
--

CREATE TABLE kanthorq.kanthorq_task_results (
    consumer_number integer NOT NULL,
    event_id text NOT NULL COLLATE pg_catalog."C",
    task_created_at bigint NOT NULL,
    result bytea NOT NULL,
    result_format text NOT NULL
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
INSERT INTO kanthorq.kanthorq_aggregated_cursors (aggregated_number, "position") VALUES (2, 1);
INSERT INTO kanthorq.kanthorq_aggregated_cursors (aggregated_number, "position") VALUES (3, 0);


--
-- Data for Name: kanthorq_aggregated_streams; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_aggregated_streams (number, stream_number, name, wildcards, partitions, has_partitioner, created_at) OVERRIDING SYSTEM VALUE VALUES (1, 2, 'all', '{order-%}', 3, false, 1798057130015);
INSERT INTO kanthorq.kanthorq_aggregated_streams (number, stream_number, name, wildcards, partitions, has_partitioner, created_at) OVERRIDING SYSTEM VALUE VALUES (2, 11, 'whole', '{%}', 1, false, 1798057130943);
INSERT INTO kanthorq.kanthorq_aggregated_streams (number, stream_number, name, wildcards, partitions, has_partitioner, created_at) OVERRIDING SYSTEM VALUE VALUES (3, 11, 'custom', '{%}', NULL, true, 1798057130964);


--
-- Data for Name: kanthorq_arrivals; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_arrivals (stream_number, xid, lo, hi) VALUES (1, '891', 7, 7);


--
-- Data for Name: kanthorq_awaited_consumers; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_awaited_consumers (consumer_number, expires_at) VALUES (4, 1798057160486);


--
-- Data for Name: kanthorq_claims; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (3, '0605bce0-6e48-4a06-9343-b3eb8ccae107', '138f8756-d7c3-46c6-bf5f-b55c3129e197', 4, '{completed,retryable,discarded,running}', '{1,2,3,4}');
INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (4, 'b4d043fc-7860-403a-8f03-eca6ec531c64', '138f8756-d7c3-46c6-bf5f-b55c3129e197', 1, '{done}', '{1}');
INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (4, '8db03c4b-1527-4cd6-80c9-104aefb6d35e', '138f8756-d7c3-46c6-bf5f-b55c3129e197', 1, '{halfway}', '{2}');
INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (6, 'f7d1cd8a-6607-4e31-9125-e0f28575e4ed', '138f8756-d7c3-46c6-bf5f-b55c3129e197', 1, '{kept}', '{2}');
INSERT INTO kanthorq.kanthorq_claims (consumer_number, token, worker_id, size, event_ids, seqs) VALUES (7, '8141bf10-a9c0-4e4f-81d7-5d7964774b20', '138f8756-d7c3-46c6-bf5f-b55c3129e197', 1, '{early}', '{1}');


--
-- Data for Name: kanthorq_commit_log; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (2, 4, 1, 4, 1798057130058);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (4, 3, 1, 3, 1798057130225);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (1, 6, 1, 6, 1798057130299);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (5, 3, 1, 3, 1798057130440);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (6, 2, 1, 2, 1798057130530);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (7, 2, 1, 2, 1798057130644);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (8, 1, 1, 1, 1798057130730);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (8, 2, 2, 2, 1798057130824);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (11, 1, 1, 1, 1798057130952);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (2, 8, 5, 8, 1798057131034);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (3, 1, 1, 1, 1798057131035);
INSERT INTO kanthorq.kanthorq_commit_log (stream_number, last_position, lo, hi, logged_at) VALUES (9, 2, 1, 2, 1798057131042);


--
-- Data for Name: kanthorq_consumer_behind; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_consumer_controls; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (1, 1, '{}', NULL, 'nothing', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (2, 1, '{}', NULL, 'order', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (3, 1, '{}', NULL, 'nothing', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (4, 1, '{"priority": ["job.done", "job.halfway"], "rateLimit": {"max": 10, "per": 3600000}, "deadLetter": "dead", "globalConcurrency": 1}', NULL, 'nothing', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (5, 1, '{"debounce": {"wait": 3600000}}', NULL, 'nothing', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (7, 3, '{}', NULL, 'order', NULL, 0, 0, false, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (6, 4, '{}', NULL, 'nothing', NULL, 0, 0, true, false, false);
INSERT INTO kanthorq.kanthorq_consumer_controls (consumer_number, version, limits, paused_until, lined_for, line_base, joined_due_at, joined_position, several_filters, restoring, lines_left) VALUES (8, 1, '{}', 7258118400000, 'nothing', NULL, 0, 0, false, false, false);


--
-- Data for Name: kanthorq_consumer_debounced; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_debounced (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('draft', 'job.draft', 101, 1798060730498, 1798057130535, 0, NULL, NULL, 1798057130535, 1798057130535, 1, 1, 19, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_debounced (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('final', 'job.final', 1, 1798060730498, NULL, 0, NULL, NULL, 1798057130535, 1798057130535, 2, 2, 19, 0, NULL, false, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_consumer_limited; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_limited (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('next', 'job.next', 1, 1798057130442, NULL, 0, NULL, NULL, 1798057130442, 1798057130442, 3, 3, 18, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_limited (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('done', 'job.done', 101, 1798057433447, 1798057130453, 1, 1798057130447, NULL, 1798057130442, 1798057130453, 1, 1, 18, 0, 'b4d043fc-7860-403a-8f03-eca6ec531c64', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_limited (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('halfway', 'job.halfway', 2, 1798057433467, NULL, 1, 1798057130467, NULL, 1798057130442, 1798057130467, 2, 2, 21, 0, '8db03c4b-1527-4cd6-80c9-104aefb6d35e', false, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_consumer_lined; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_lined (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('early', 'job.early', 2, 1798057433732, NULL, 1, 1798057130732, NULL, 1798057130732, 1798057130732, 1, 1, 19, 0, '8141bf10-a9c0-4e4f-81d7-5d7964774b20', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_lined (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('late', 'job.late', 1, 1798057130825, NULL, 0, NULL, NULL, 1798057130829, 1798057130829, 2, 2, 18, 0, NULL, false, 2, 'key', 327681);


--
-- Data for Name: kanthorq_consumer_narrowed; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_narrowed (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('kept', 'job.kept', 101, 1798057433647, 1798057130650, 1, 1798057130647, NULL, 1798057130647, 1798057130650, 2, 2, 18, 0, 'f7d1cd8a-6607-4e31-9125-e0f28575e4ed', false, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_consumer_ordered; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('second', 'job.second', 1, 0, NULL, 0, NULL, NULL, 1798057130230, 1798057130230, 2, 2, 20, 0, NULL, false, 2, 'key', 65538);
INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('third', 'job.third', 1, 0, NULL, 0, NULL, NULL, 1798057130230, 1798057130230, 3, 3, 19, 0, NULL, false, 2, 'key', 65539);
INSERT INTO kanthorq.kanthorq_consumer_ordered (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('first', 'job.first', -102, 0, 1798057130237, 1, 1798057130230, '[{"at": 1798057130237, "stack": "Error: Blocked.", "message": "Blocked."}]', 1798057130230, 1798057130237, 1, 1, 19, 0, '88794c76-d3da-4ebb-a39b-933311a98514', false, 1, 'key', 65537);


--
-- Data for Name: kanthorq_consumer_paused_e159b06187d3; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_consumer_registry; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wy37h2bwpy6sk31j0gqz', 'Billing 😀', 'consumer_01maj8wy3tjv5rzjg2m67x32wk', 'Paused', '{job.*}', '{job.no}', '', 16, 300000, 1798057130107, 1798057130147, 0, 0, 2, 0, 1, 'kanthorq_consumer_paused_e159b06187d3', true, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wy562b7papkxe0kpckvq', 'keyed', 'consumer_01maj8wy63vy68s7z3r8hg15zy', 'ordered', '{>}', '{}', 'third', 16, 300000, 1798057130179, 1798057130230, 3, 0, 2, 1, 2, 'kanthorq_consumer_ordered', false, 'block', 131072, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wxz6gd3sh0e9tatqbdvs', 'default', 'consumer_01maj8wy91en5ry3d725k96v5c', 'worker', '{job.>}', '{}', 'cancelled', 3, 300000, 1798057130273, 1798057130365, 6, 0, 3, 4, 3, 'kanthorq_consumer_worker', false, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wyc7p81qvmm5q7s771jf', 'limited', 'consumer_01maj8wyd1hssf0n0nwbrqep88', 'limited', '{job.*}', '{}', 'next', 16, 300000, 1798057130402, 1798057130467, 3, 0, 4, 2, 4, 'kanthorq_consumer_limited', false, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wyfq7kmd1nawgde2zc5j', 'debounced', 'consumer_01maj8wyg46djb50dvrtm7qg2n', 'debounced', '{job.*}', '{}', 'final', 16, 300000, 1798057130500, 1798057130535, 2, 0, 2, 0, 5, 'kanthorq_consumer_debounced', false, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wyp0hqp0tb7qf28df81n', 'lined', 'consumer_01maj8wypf8bcet1f6pe02jzgn', 'lined', '{job.*}', '{}', 'late', 16, 300000, 1798057130703, 1798057130829, 2, 0, 6, 1, 7, 'kanthorq_consumer_lined', false, 'continue', 393216, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wyt7t88n218jhgkhgxt8', 'behind', 'consumer_01maj8wytvr40r2hnwf13t2h8v', 'behind', '{job.*}', '{}', '', 16, 300000, 1798057130844, 1798057130876, 0, 0, 3, 0, 8, 'kanthorq_consumer_behind', true, NULL, 0, 604800000, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_registry (stream_id, stream_name, id, name, subject_includes, subject_excludes, cursor, attempt_max, visibility_timeout, created_at, updated_at, "position", start_position, revision, deliveries, number, table_name, paused, ordered, unqueued_from, keep_completed, cleaned_page, skip_before, skip_through, origin) VALUES ('stream_01maj8wyjnmvbmm7ejrcyen0fs', 'narrowed', 'consumer_01maj8wyk2fb3jxv5ym3gxpy0x', 'narrowed', '{job.kept}', '{}', 'kept', 16, 300000, 1798057130594, 1798057131023, 2, 0, 5, 1, 6, 'kanthorq_consumer_narrowed', false, NULL, 0, 604800000, 0, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_consumer_worker; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('running', 'job.running', 2, 1798057433300, NULL, 1, 1798057130300, NULL, 1798057130300, 1798057130300, 4, 4, 21, 0, '0605bce0-6e48-4a06-9343-b3eb8ccae107', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('delayed', 'job.delayed', 1, 7258118400000, NULL, 0, NULL, NULL, 1798057130300, 1798057130300, 5, 5, 21, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('completed', 'job.completed', 101, 1798057433300, 1798057130303, 1, 1798057130300, NULL, 1798057130300, 1798057130303, 1, 1, 23, 0, '0605bce0-6e48-4a06-9343-b3eb8ccae107', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('discarded', 'job.discarded', -102, 1798057130304, 1798057130304, 1, 1798057130300, '[{"at": 1798057130304, "stack": "Error: Never.", "message": "Never."}]', 1798057130300, 1798057130304, 3, 3, 23, 0, '0605bce0-6e48-4a06-9343-b3eb8ccae107', false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('cancelled', 'job.cancelled', -101, 7258118400000, 1798057130363, 0, NULL, NULL, 1798057130300, 1798057130363, 6, 6, 23, 0, NULL, false, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_consumer_worker (event_id, subject, state, schedule_at, finalized_at, attempt_count, attempted_at, attempted_error, created_at, updated_at, seq, "position", size, retry_count, claim, suspect, key_turn, key, line) VALUES ('retryable', 'job.retryable', 102, 0, NULL, 1, 1798057130300, '[{"at": 1798057130304, "stack": "Error: Later.", "message": "Later."}]', 1798057130300, 1798057130304, 2, 2, 23, 1, '0605bce0-6e48-4a06-9343-b3eb8ccae107', false, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_copies; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_copies (stream_number, id, lo, hi) VALUES (12, '0fefb417-901a-41b4-a96d-7964cf504996', 7, 7);


--
-- Data for Name: kanthorq_debounced; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_debounced (consumer_number, key, event_id, since, sent_at) VALUES (5, 'key', 'final', 1798057130498, 1798057130498);


--
-- Data for Name: kanthorq_declarations; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (1, 'e7fe6763-13b5-4527-94e2-321f8e5818b6', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{job.no}', '^(?:job\.[^.]+$)', '^(?:job\.no$)', NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.130041+00', '2026-12-23 20:18:50.130041+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (2, '6edbb78f-1966-4c69-b1d6-d19f5d92e7c5', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{>}', '{}', '^(?:)', NULL, NULL, NULL, NULL, 'block', '2026-12-23 20:18:50.196017+00', '2026-12-23 20:18:50.196018+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (3, '61003db6-f334-4864-a70c-c3a82dfd948e', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.>}', '{}', '^(?:job(?:\.|$))', NULL, 3, NULL, NULL, NULL, '2026-12-23 20:18:50.286752+00', '2026-12-23 20:18:50.286752+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (4, '39b195b0-2e89-4cf6-b585-2631d3d38a93', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{}', '^(?:job\.[^.]+$)', NULL, NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.415299+00', '2026-12-23 20:18:50.415299+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (5, '8777874e-540d-4970-98ea-b9750544f58a', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{}', '^(?:job\.[^.]+$)', NULL, NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.515719+00', '2026-12-23 20:18:50.515719+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (6, 'cc165f9f-3aee-4893-9839-613af05a2b3f', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.kept}', '{}', '^(?:job\.kept$)', NULL, NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.619584+00', '2026-12-23 20:18:50.619584+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (7, '9a157136-2755-4a77-b5d6-f89c29b3753f', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{}', '^(?:job\.[^.]+$)', NULL, NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.71796+00', '2026-12-23 20:18:50.717961+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (7, '9d46807c-b09b-41ef-853d-e7acb3140844', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{}', '^(?:job\.[^.]+$)', NULL, NULL, NULL, NULL, 'continue', '2026-12-23 20:18:50.71796+00', '2026-12-23 20:18:50.785908+00', NULL);
INSERT INTO kanthorq.kanthorq_declarations (consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, since, declared_at, ended_at) VALUES (8, '367ea300-0366-4dac-bdde-a6fd9822bde1', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{job.*}', '{}', '^(?:job\.[^.]+$)', NULL, NULL, NULL, NULL, NULL, '2026-12-23 20:18:50.857609+00', '2026-12-23 20:18:50.857609+00', NULL);


--
-- Data for Name: kanthorq_declared_limits; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (1, 'e7fe6763-13b5-4527-94e2-321f8e5818b6', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (2, '6edbb78f-1966-4c69-b1d6-d19f5d92e7c5', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (3, '61003db6-f334-4864-a70c-c3a82dfd948e', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (4, '39b195b0-2e89-4cf6-b585-2631d3d38a93', '{"priority": ["job.done", "job.halfway"], "rateLimit": {"max": 10, "per": 3600000}, "deadLetter": "dead", "globalConcurrency": 1}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (5, '8777874e-540d-4970-98ea-b9750544f58a', '{"debounce": {"wait": 3600000}}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (6, 'cc165f9f-3aee-4893-9839-613af05a2b3f', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (7, '9a157136-2755-4a77-b5d6-f89c29b3753f', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (7, '9d46807c-b09b-41ef-853d-e7acb3140844', '{}', true);
INSERT INTO kanthorq.kanthorq_declared_limits (consumer_number, id, limits, is_primary) VALUES (8, '367ea300-0366-4dac-bdde-a6fd9822bde1', '{}', true);


--
-- Data for Name: kanthorq_filters; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (1, 1, '^(?:job\.[^.]+$)', '^(?:job\.no$)', NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (2, 2, '^(?:)', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (3, 3, '^(?:job(?:\.|$))', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (4, 4, '^(?:job\.[^.]+$)', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (5, 5, '^(?:job\.[^.]+$)', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (7, 8, '^(?:job\.[^.]+$)', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (8, 9, '^(?:job\.[^.]+$)', NULL, NULL);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (6, 6, '^(?:job\.[^.]+$)', NULL, 1798057130620);
INSERT INTO kanthorq.kanthorq_filters (consumer_number, id, include_pattern, exclude_pattern, missing_since) OVERRIDING SYSTEM VALUE VALUES (6, 7, '^(?:job\.kept$)', NULL, NULL);


--
-- Data for Name: kanthorq_freed_keys; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_history; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_history (consumer_number, minute, completed, retried, discarded, timed, wait_sum, wait_max, run_sum, run_max) VALUES (0, 1798057080000, 3, 1, 2, 6, 211.9961640000006, 55.6462019999999, 2.322954999999638, 0.7145700000000943);
INSERT INTO kanthorq.kanthorq_history (consumer_number, minute, completed, retried, discarded, timed, wait_sum, wait_max, run_sum, run_max) VALUES (2, 1798057080000, 0, 0, 1, 1, 55.6462019999999, 55.6462019999999, 0.7145700000000943, 0.7145700000000943);
INSERT INTO kanthorq.kanthorq_history (consumer_number, minute, completed, retried, discarded, timed, wait_sum, wait_max, run_sum, run_max) VALUES (3, 1798057080000, 1, 1, 1, 3, 88.08310100000017, 29.474459999999908, 0.9268279999996594, 0.36286100000006627);
INSERT INTO kanthorq.kanthorq_history (consumer_number, minute, completed, retried, discarded, timed, wait_sum, wait_max, run_sum, run_max) VALUES (4, 1798057080000, 1, 0, 0, 1, 49.16268500000024, 49.16268500000024, 0.47281599999996615, 0.47281599999996615);
INSERT INTO kanthorq.kanthorq_history (consumer_number, minute, completed, retried, discarded, timed, wait_sum, wait_max, run_sum, run_max) VALUES (6, 1798057080000, 1, 0, 0, 1, 19.10417600000028, 19.10417600000028, 0.20874099999991813, 0.20874099999991813);


--
-- Data for Name: kanthorq_leases; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_leases (name, holder, expires_at) VALUES ('clean-up', NULL, 0);


--
-- Data for Name: kanthorq_migrations; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_migrations (version, name, compatible_from, applied_at) VALUES (1, 'initial', 1, 1798057129769);
INSERT INTO kanthorq.kanthorq_migrations (version, name, compatible_from, applied_at) VALUES (2, 'operations', 1, 1798057129882);


--
-- Data for Name: kanthorq_partition_chunks; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_partition_chunks (aggregated_number, partition, last_position, latest_at, seqs) VALUES (1, 0, 2, 1798057130052, '{2,3,4}');
INSERT INTO kanthorq.kanthorq_partition_chunks (aggregated_number, partition, last_position, latest_at, seqs) VALUES (1, 1, 0, 1798057130029, '{1}');
INSERT INTO kanthorq.kanthorq_partition_chunks (aggregated_number, partition, last_position, latest_at, seqs) VALUES (2, 0, 0, 1798057130941, '{1}');


--
-- Data for Name: kanthorq_partitioner_errors; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_partitioner_errors (aggregated_number, "position", error) VALUES (3, 1, '{"at": 1798057130978, "stack": "KanthorQError: The partitioner of \"custom\" must return a whole number from 0 to 2147483647, but for version 1 of \"account-1\" it failed (Stuck.). The aggregated stream waits at that message until the partitioner is fixed, or its skip() is called.", "message": "The partitioner of \"custom\" must return a whole number from 0 to 2147483647, but for version 1 of \"account-1\" it failed (Stuck.). The aggregated stream waits at that message until the partitioner is fixed, or its skip() is called.", "attempts": 1, "messageId": "poison"}');


--
-- Data for Name: kanthorq_partitions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 0);
INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 1);
INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (1, 2);
INSERT INTO kanthorq.kanthorq_partitions (aggregated_number, partition) VALUES (2, 0);


--
-- Data for Name: kanthorq_pending_changes; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_pending_changes (consumer_number, seq, id, event_id, change, made_at) VALUES (8, 1, 'b9e8ac5a-78aa-4b7d-a8fa-c72ff17fca0d', 'unwanted', 'cancel', 1798057130875);


--
-- Data for Name: kanthorq_replies; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_requests; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_reserved_places; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_reserved_places (consumer_number, key, seq, event_id, line) VALUES (7, 'key', 1, 'early', 196609);


--
-- Data for Name: kanthorq_schedules; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_schedules (name, cron, every, time_zone, catch_up, stream_name, subject, body, body_format, metadata, key, consumer, declared_by, paused, next_at, retry_at, error, last_at, last_event_id, revision, created_at) VALUES ('nightly', '0 3 * * *', NULL, 'Europe/Paris', 'latest', 'ticks', 'tick', '\x7b226e223a317d', 'json', '{}', NULL, NULL, NULL, false, 978314400000, NULL, NULL, NULL, NULL, '06fc902e-d09f-438e-b54e-7b0fd1254331', 1798057130923);


--
-- Data for Name: kanthorq_set_aside; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_set_aside (consumer_number, seq, "position", subject, collided) VALUES (6, 1, 1, 'job.aside', false);


--
-- Data for Name: kanthorq_skipped_messages; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_skipped_messages (subscription_number, seq, message_id, entity, version, type, partition, "position", reason, skipped_by, skipped_at) VALUES (2, 1, 'poison', 'account-1', 1, 'note', 0, 0, 'Skipped.', 'subscription', 1798057130961);


--
-- Data for Name: kanthorq_starts; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_starts (consumer_number, token, size, claimed_at, started_by) VALUES (4, 'b4d043fc-7860-403a-8f03-eca6ec531c64', 1, 0, 0);
INSERT INTO kanthorq.kanthorq_starts (consumer_number, token, size, claimed_at, started_by) VALUES (4, '8db03c4b-1527-4cd6-80c9-104aefb6d35e', 1, 0, 0);


--
-- Data for Name: kanthorq_stream_accounts; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_accounts (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('poison', 'note', '\x31', '{"user": "u1"}', 1798057130941, 1, 'json', 'account-1', NULL, 1, 1798057130941);


--
-- Data for Name: kanthorq_stream_behind; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_behind (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('unwanted', 'job.unwanted', '\x7b226964223a22756e77616e746564227d', '{}', 1798057130870, 1, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_behind (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('wanted', 'job.wanted', '\x7b226964223a2277616e746564227d', '{}', 1798057130870, 2, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_billing__d3d5f6d71db5; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_billing__d3d5f6d71db5 (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('bytes', 'job.bytes', '\x00ff27', '{"quote": "it''s \"é\""}', 1798057130101, 1, 'bytes', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_copied; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_copied (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('copy', 'job.copy', '\x31', '{}', 1, 7, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_debounced; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_debounced (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('draft', 'job.draft', '\x7b226964223a226472616674227d', '{}', 1798057130498, 1, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_debounced (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('final', 'job.final', '\x7b226964223a2266696e616c227d', '{}', 1798057130498, 2, 'json', 'key', NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_default; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('completed', 'job.completed', '\x7b226964223a22636f6d706c65746564227d', '{}', 1798057130271, 1, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('retryable', 'job.retryable', '\x7b226964223a22726574727961626c65227d', '{}', 1798057130271, 2, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('discarded', 'job.discarded', '\x7b226964223a22646973636172646564227d', '{}', 1798057130271, 3, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('running', 'job.running', '\x7b226964223a2272756e6e696e67227d', '{}', 1798057130271, 4, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('delayed', 'job.delayed', '\x7b226964223a2264656c61796564227d', '{}', 1798057130271, 5, 'json', NULL, 7258118400000, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('cancelled', 'job.cancelled', '\x7b226964223a2263616e63656c6c6564227d', '{}', 1798057130271, 6, 'json', NULL, 7258118400000, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('unsequenced', 'job.unsequenced', '\x31', '{}', 1798057132052, 7, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_keyed; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('first', 'job.first', '\x7b226964223a226669727374227d', '{}', 1798057130175, 1, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('second', 'job.second', '\x7b226964223a227365636f6e64227d', '{}', 1798057130175, 2, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_keyed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('third', 'job.third', '\x7b226964223a227468697264227d', '{}', 1798057130175, 3, 'json', 'key', NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_limited; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_limited (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('done', 'job.done', '\x7b226964223a22646f6e65227d', '{}', 1798057130398, 1, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_limited (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('halfway', 'job.halfway', '\x7b226964223a2268616c66776179227d', '{}', 1798057130398, 2, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_limited (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('next', 'job.next', '\x7b226964223a226e657874227d', '{}', 1798057130398, 3, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_lined; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_lined (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('early', 'job.early', '\x7b226964223a226561726c79227d', '{}', 1798057130701, 1, 'json', 'key', NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_lined (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('late', 'job.late', '\x7b226964223a226c617465227d', '{}', 1798057130811, 2, 'json', 'key', NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_narrowed; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_narrowed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('aside', 'job.aside', '\x7b226964223a226173696465227d', '{}', 1798057130628, 1, 'json', NULL, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_stream_narrowed (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('kept', 'job.kept', '\x7b226964223a226b657074227d', '{}', 1798057130628, 2, 'json', NULL, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_stream_orders; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy19pgqh9hdqxcq78fjc', 'note', '\x22312e3122', '{}', 1798057130029, 1, 'json', 'order-1', NULL, 1, 1798057130029);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy1f8rvm0dfcgq12gfqc', 'note', '\x22322e3122', '{}', 1798057130043, 2, 'json', 'order-2', NULL, 1, 1798057130043);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy1z343xyy75tffmxjz7', 'note', '\x22332e3122', '{}', 1798057130049, 3, 'json', 'order-3', NULL, 1, 1798057130049);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy22pqpzjf899kpbwnzk', 'note', '\x22342e3122', '{}', 1798057130052, 4, 'json', 'order-4', NULL, 1, 1798057130052);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy300ya03jby0g37vj0n', 'note', '\x22312e3222', '{}', 1798057130081, 5, 'json', 'order-1', NULL, 2, 1798057130081);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy321r4kprcat7q4pb8z', 'note', '\x22322e3222', '{}', 1798057130083, 6, 'json', 'order-2', NULL, 2, 1798057130083);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy335yvbpqbph88abaej', 'note', '\x22332e3222', '{}', 1798057130084, 7, 'json', 'order-3', NULL, 2, 1798057130084);
INSERT INTO kanthorq.kanthorq_stream_orders (id, subject, body, metadata, created_at, seq, body_format, key, deliver_at, version, happened_at) OVERRIDING SYSTEM VALUE VALUES ('event_01maj8wy34ek6vz9pwx8jp5q7q', 'note', '\x22342e3222', '{}', 1798057130085, 8, 'json', 'order-4', NULL, 2, 1798057130085);


--
-- Data for Name: kanthorq_stream_registry; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wxz6gd3sh0e9tatqbdvs', 'default', 1, 'kanthorq_stream_default', NULL, 0, 0, 1798057129959, 1798057129959);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wy0hekde1vaavy0h9kys', 'orders', 2, 'kanthorq_stream_orders', NULL, 0, 0, 1798057130001, 1798057130001);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wy562b7papkxe0kpckvq', 'keyed', 4, 'kanthorq_stream_keyed', NULL, 0, 0, 1798057130151, 1798057130151);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyc7p81qvmm5q7s771jf', 'limited', 5, 'kanthorq_stream_limited', NULL, 0, 0, 1798057130375, 1798057130375);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyfq7kmd1nawgde2zc5j', 'debounced', 6, 'kanthorq_stream_debounced', NULL, 0, 0, 1798057130487, 1798057130487);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyjnmvbmm7ejrcyen0fs', 'narrowed', 7, 'kanthorq_stream_narrowed', NULL, 0, 0, 1798057130582, 1798057130582);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyp0hqp0tb7qf28df81n', 'lined', 8, 'kanthorq_stream_lined', NULL, 0, 0, 1798057130688, 1798057130688);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyt7t88n218jhgkhgxt8', 'behind', 9, 'kanthorq_stream_behind', NULL, 0, 0, 1798057130824, 1798057130824);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wywq44rthn0ccx5h3gd5', 'ticks', 10, 'kanthorq_stream_ticks', NULL, 0, 0, 1798057130903, 1798057130903);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyxfaf4f5yza7masr2hv', 'accounts', 11, 'kanthorq_stream_accounts', NULL, 0, 0, 1798057130927, 1798057130927);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wyz5fdgmwxz7vqh0rjqf', 'copied', 12, 'kanthorq_stream_copied', NULL, 0, 0, 1798057130981, 1798057130981);
INSERT INTO kanthorq.kanthorq_stream_registry (id, name, number, table_name, max_age, aged_position, revisit_position, created_at, updated_at) OVERRIDING SYSTEM VALUE VALUES ('stream_01maj8wy37h2bwpy6sk31j0gqz', 'Billing 😀', 3, 'kanthorq_stream_billing__d3d5f6d71db5', 86400000, 0, 0, 1798057130088, 1798057130103);


--
-- Data for Name: kanthorq_stream_ticks; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_subscription_instances; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_subscription_instances (subscription_number, id, worker_id, types, fingerprint, origin, expires_at) VALUES (1, '95db0af8-e798-42bf-ae13-d39d7bc948bf', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{note}', 'v9jme7x9q7Kq09eN91DTEsgi7wHbplvTXmKNw0-tgts', NULL, 0);
INSERT INTO kanthorq.kanthorq_subscription_instances (subscription_number, id, worker_id, types, fingerprint, origin, expires_at) VALUES (2, 'efcb5774-f971-4e1f-970f-f57e9efe36e0', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{note}', 'v9jme7x9q7Kq09eN91DTEsgi7wHbplvTXmKNw0-tgts', NULL, 0);
INSERT INTO kanthorq.kanthorq_subscription_instances (subscription_number, id, worker_id, types, fingerprint, origin, expires_at) VALUES (3, '7b04c050-73c8-475e-b1fe-14c764e31522', '138f8756-d7c3-46c6-bf5f-b55c3129e197', '{note}', 'v9jme7x9q7Kq09eN91DTEsgi7wHbplvTXmKNw0-tgts', NULL, 0);


--
-- Data for Name: kanthorq_subscription_members; Type: TABLE DATA; Schema: kanthorq; Owner: -
--



--
-- Data for Name: kanthorq_subscription_positions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 2, 0, 0, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 1, 3, 1, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (1, 0, 5, 3, 0, NULL, NULL, NULL);
INSERT INTO kanthorq.kanthorq_subscription_positions (subscription_number, partition, revision, "position", generation, claim, worker_id, error) VALUES (2, 0, 3, 1, 0, NULL, NULL, NULL);


--
-- Data for Name: kanthorq_subscriptions; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_subscriptions (number, aggregated_number, name, created_at) OVERRIDING SYSTEM VALUE VALUES (1, 1, 'view', 1798057130020);
INSERT INTO kanthorq.kanthorq_subscriptions (number, aggregated_number, name, created_at) OVERRIDING SYSTEM VALUE VALUES (2, 2, 'skipping', 1798057130945);
INSERT INTO kanthorq.kanthorq_subscriptions (number, aggregated_number, name, created_at) OVERRIDING SYSTEM VALUE VALUES (3, 3, 'stuck', 1798057130968);


--
-- Data for Name: kanthorq_task_progress; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_task_progress (consumer_number, event_id, task_created_at, progress) VALUES (4, 'halfway', 1798057130442, '0.5');


--
-- Data for Name: kanthorq_task_results; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_task_results (consumer_number, event_id, task_created_at, result, result_format) VALUES (4, 'done', 1798057130442, '\x7b227061676573223a337d', 'json');


--
-- Data for Name: kanthorq_workers; Type: TABLE DATA; Schema: kanthorq; Owner: -
--

INSERT INTO kanthorq.kanthorq_workers (id, host, pid, started_at, expires_at) VALUES ('138f8756-d7c3-46c6-bf5f-b55c3129e197', 'fixture', 1, 1798057130064, 0);


--
-- Name: kanthorq_aggregated_streams_number_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_aggregated_streams_number_seq', 3, true);


--
-- Name: kanthorq_consumers_number; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_consumers_number', 8, true);


--
-- Name: kanthorq_filters_id_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_filters_id_seq', 9, true);


--
-- Name: kanthorq_freed_keys_id_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_freed_keys_id_seq', 1, false);


--
-- Name: kanthorq_s10_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s10_numbers', 1, false);


--
-- Name: kanthorq_s11_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s11_numbers', 1, true);


--
-- Name: kanthorq_s12_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s12_numbers', 1, false);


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
-- Name: kanthorq_s5_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s5_numbers', 3, true);


--
-- Name: kanthorq_s6_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s6_numbers', 2, true);


--
-- Name: kanthorq_s7_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s7_numbers', 2, true);


--
-- Name: kanthorq_s8_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s8_numbers', 2, true);


--
-- Name: kanthorq_s9_numbers; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_s9_numbers', 2, true);


--
-- Name: kanthorq_streams_number; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_streams_number', 12, true);


--
-- Name: kanthorq_subscriptions_number_seq; Type: SEQUENCE SET; Schema: kanthorq; Owner: -
--

SELECT pg_catalog.setval('kanthorq.kanthorq_subscriptions_number_seq', 3, true);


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
-- Name: kanthorq_awaited_consumers kanthorq_awaited_consumers_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_awaited_consumers
    ADD CONSTRAINT kanthorq_awaited_consumers_pkey PRIMARY KEY (consumer_number);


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
-- Name: kanthorq_consumer_limited kanthorq_c4_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_limited
    ADD CONSTRAINT kanthorq_c4_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_debounced kanthorq_c5_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_debounced
    ADD CONSTRAINT kanthorq_c5_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_narrowed kanthorq_c6_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_narrowed
    ADD CONSTRAINT kanthorq_c6_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_lined kanthorq_c7_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_lined
    ADD CONSTRAINT kanthorq_c7_pkey PRIMARY KEY (event_id);


--
-- Name: kanthorq_consumer_behind kanthorq_c8_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_behind
    ADD CONSTRAINT kanthorq_c8_pkey PRIMARY KEY (event_id);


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
-- Name: kanthorq_consumer_controls kanthorq_consumer_controls_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_controls
    ADD CONSTRAINT kanthorq_consumer_controls_pkey PRIMARY KEY (consumer_number);


--
-- Name: kanthorq_consumer_registry kanthorq_consumers_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_consumer_registry
    ADD CONSTRAINT kanthorq_consumers_pkey PRIMARY KEY (name, revision);


--
-- Name: kanthorq_copies kanthorq_copies_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_copies
    ADD CONSTRAINT kanthorq_copies_pkey PRIMARY KEY (stream_number, id);


--
-- Name: kanthorq_debounced kanthorq_debounced_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_debounced
    ADD CONSTRAINT kanthorq_debounced_pkey PRIMARY KEY (consumer_number, key);


--
-- Name: kanthorq_declarations kanthorq_declarations_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_declarations
    ADD CONSTRAINT kanthorq_declarations_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_declared_limits kanthorq_declared_limits_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_declared_limits
    ADD CONSTRAINT kanthorq_declared_limits_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_filters kanthorq_filters_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_filters
    ADD CONSTRAINT kanthorq_filters_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_freed_keys kanthorq_freed_keys_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_freed_keys
    ADD CONSTRAINT kanthorq_freed_keys_pkey PRIMARY KEY (consumer_number, id);


--
-- Name: kanthorq_history kanthorq_history_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_history
    ADD CONSTRAINT kanthorq_history_pkey PRIMARY KEY (consumer_number, minute);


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
-- Name: kanthorq_partitioner_errors kanthorq_partitioner_errors_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_partitioner_errors
    ADD CONSTRAINT kanthorq_partitioner_errors_pkey PRIMARY KEY (aggregated_number);


--
-- Name: kanthorq_partitions kanthorq_partitions_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_partitions
    ADD CONSTRAINT kanthorq_partitions_pkey PRIMARY KEY (aggregated_number, partition);


--
-- Name: kanthorq_pending_changes kanthorq_pending_changes_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_pending_changes
    ADD CONSTRAINT kanthorq_pending_changes_pkey PRIMARY KEY (consumer_number, seq, id);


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
-- Name: kanthorq_reserved_places kanthorq_reserved_places_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_reserved_places
    ADD CONSTRAINT kanthorq_reserved_places_pkey PRIMARY KEY (consumer_number, key, seq);


--
-- Name: kanthorq_stream_ticks kanthorq_s10_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_ticks
    ADD CONSTRAINT kanthorq_s10_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_accounts kanthorq_s11_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_accounts
    ADD CONSTRAINT kanthorq_s11_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_copied kanthorq_s12_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_copied
    ADD CONSTRAINT kanthorq_s12_pkey PRIMARY KEY (id);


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
-- Name: kanthorq_stream_limited kanthorq_s5_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_limited
    ADD CONSTRAINT kanthorq_s5_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_debounced kanthorq_s6_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_debounced
    ADD CONSTRAINT kanthorq_s6_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_narrowed kanthorq_s7_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_narrowed
    ADD CONSTRAINT kanthorq_s7_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_lined kanthorq_s8_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_lined
    ADD CONSTRAINT kanthorq_s8_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_stream_behind kanthorq_s9_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_stream_behind
    ADD CONSTRAINT kanthorq_s9_pkey PRIMARY KEY (id);


--
-- Name: kanthorq_schedules kanthorq_schedules_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_schedules
    ADD CONSTRAINT kanthorq_schedules_pkey PRIMARY KEY (name);


--
-- Name: kanthorq_set_aside kanthorq_set_aside_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_set_aside
    ADD CONSTRAINT kanthorq_set_aside_pkey PRIMARY KEY (consumer_number, collided, seq);


--
-- Name: kanthorq_skipped_messages kanthorq_skipped_messages_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_skipped_messages
    ADD CONSTRAINT kanthorq_skipped_messages_pkey PRIMARY KEY (subscription_number, seq);


--
-- Name: kanthorq_starts kanthorq_starts_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_starts
    ADD CONSTRAINT kanthorq_starts_pkey PRIMARY KEY (consumer_number, token);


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
-- Name: kanthorq_subscription_instances kanthorq_subscription_instances_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_subscription_instances
    ADD CONSTRAINT kanthorq_subscription_instances_pkey PRIMARY KEY (subscription_number, id);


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
-- Name: kanthorq_task_progress kanthorq_task_progress_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_task_progress
    ADD CONSTRAINT kanthorq_task_progress_pkey PRIMARY KEY (consumer_number, event_id);


--
-- Name: kanthorq_task_results kanthorq_task_results_pkey; Type: CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_task_results
    ADD CONSTRAINT kanthorq_task_results_pkey PRIMARY KEY (consumer_number, event_id);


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
-- Name: kanthorq_c4_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c4_held ON kanthorq.kanthorq_consumer_limited USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c4_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c4_lane ON kanthorq.kanthorq_consumer_limited USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c4_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c4_line ON kanthorq.kanthorq_consumer_limited USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c4_rank_1363134c77dcc521; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c4_rank_1363134c77dcc521 ON kanthorq.kanthorq_consumer_limited USING btree (lane, kanthorq.kanthorq_rank(subject, '{"^(?:job\\.done$)","^(?:job\\.halfway$)"}'::text[]), due_at, "position") WHERE (lane > 0);


--
-- Name: kanthorq_c5_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c5_held ON kanthorq.kanthorq_consumer_debounced USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c5_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c5_lane ON kanthorq.kanthorq_consumer_debounced USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c5_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c5_line ON kanthorq.kanthorq_consumer_debounced USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c6_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c6_held ON kanthorq.kanthorq_consumer_narrowed USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c6_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c6_lane ON kanthorq.kanthorq_consumer_narrowed USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c6_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c6_line ON kanthorq.kanthorq_consumer_narrowed USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c7_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c7_held ON kanthorq.kanthorq_consumer_lined USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c7_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c7_lane ON kanthorq.kanthorq_consumer_lined USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c7_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c7_line ON kanthorq.kanthorq_consumer_lined USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_c8_held; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c8_held ON kanthorq.kanthorq_consumer_behind USING btree (line) WHERE ((lane IS NOT NULL) AND (line IS NOT NULL));


--
-- Name: kanthorq_c8_lane; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c8_lane ON kanthorq.kanthorq_consumer_behind USING btree (lane, due_at, "position") WHERE (lane IS NOT NULL);


--
-- Name: kanthorq_c8_line; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_c8_line ON kanthorq.kanthorq_consumer_behind USING btree (key, line) WHERE (line IS NOT NULL);


--
-- Name: kanthorq_history_minute; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_history_minute ON kanthorq.kanthorq_history USING btree (minute);


--
-- Name: kanthorq_requests_claimed; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_requests_claimed ON kanthorq.kanthorq_requests USING btree (claim) WHERE (claim IS NOT NULL);


--
-- Name: kanthorq_requests_waiting; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_requests_waiting ON kanthorq.kanthorq_requests USING btree (stream_name, deadline) WHERE (claim IS NULL);


--
-- Name: kanthorq_s10_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s10_key ON kanthorq.kanthorq_stream_ticks USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s10_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s10_seq ON kanthorq.kanthorq_stream_ticks USING btree (seq);


--
-- Name: kanthorq_s11_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s11_key ON kanthorq.kanthorq_stream_accounts USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s11_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s11_seq ON kanthorq.kanthorq_stream_accounts USING btree (seq);


--
-- Name: kanthorq_s12_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s12_key ON kanthorq.kanthorq_stream_copied USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s12_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s12_seq ON kanthorq.kanthorq_stream_copied USING btree (seq);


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
-- Name: kanthorq_s5_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s5_key ON kanthorq.kanthorq_stream_limited USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s5_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s5_seq ON kanthorq.kanthorq_stream_limited USING btree (seq);


--
-- Name: kanthorq_s6_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s6_key ON kanthorq.kanthorq_stream_debounced USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s6_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s6_seq ON kanthorq.kanthorq_stream_debounced USING btree (seq);


--
-- Name: kanthorq_s7_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s7_key ON kanthorq.kanthorq_stream_narrowed USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s7_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s7_seq ON kanthorq.kanthorq_stream_narrowed USING btree (seq);


--
-- Name: kanthorq_s8_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s8_key ON kanthorq.kanthorq_stream_lined USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s8_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s8_seq ON kanthorq.kanthorq_stream_lined USING btree (seq);


--
-- Name: kanthorq_s9_key; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s9_key ON kanthorq.kanthorq_stream_behind USING btree (key, version) WHERE (key IS NOT NULL);


--
-- Name: kanthorq_s9_seq; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE UNIQUE INDEX kanthorq_s9_seq ON kanthorq.kanthorq_stream_behind USING btree (seq);


--
-- Name: kanthorq_schedules_due; Type: INDEX; Schema: kanthorq; Owner: -
--

CREATE INDEX kanthorq_schedules_due ON kanthorq.kanthorq_schedules USING btree (due_at) WHERE (due_at IS NOT NULL);


--
-- Name: kanthorq_stream_accounts kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_accounts FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('11');

ALTER TABLE kanthorq.kanthorq_stream_accounts ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_behind kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_behind FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('9');

ALTER TABLE kanthorq.kanthorq_stream_behind ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5 kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('3');

ALTER TABLE kanthorq.kanthorq_stream_billing__d3d5f6d71db5 ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_copied kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_copied FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('12');

ALTER TABLE kanthorq.kanthorq_stream_copied ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_debounced kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_debounced FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('6');

ALTER TABLE kanthorq.kanthorq_stream_debounced ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_default kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_default FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('1');

ALTER TABLE kanthorq.kanthorq_stream_default ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_keyed kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_keyed FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('4');

ALTER TABLE kanthorq.kanthorq_stream_keyed ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_limited kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_limited FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('5');

ALTER TABLE kanthorq.kanthorq_stream_limited ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_lined kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_lined FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('8');

ALTER TABLE kanthorq.kanthorq_stream_lined ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_narrowed kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_narrowed FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('7');

ALTER TABLE kanthorq.kanthorq_stream_narrowed ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_orders kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_orders FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('2');

ALTER TABLE kanthorq.kanthorq_stream_orders ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_ticks kanthorq_keep_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON kanthorq.kanthorq_stream_ticks FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('10');

ALTER TABLE kanthorq.kanthorq_stream_ticks ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;


--
-- Name: kanthorq_stream_accounts kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_accounts REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('11');

ALTER TABLE kanthorq.kanthorq_stream_accounts ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_behind kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_behind REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('9');

ALTER TABLE kanthorq.kanthorq_stream_behind ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5 kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('3');

ALTER TABLE kanthorq.kanthorq_stream_billing__d3d5f6d71db5 ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_copied kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_copied REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('12');

ALTER TABLE kanthorq.kanthorq_stream_copied ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_debounced kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_debounced REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('6');

ALTER TABLE kanthorq.kanthorq_stream_debounced ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_default kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_default REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('1');

ALTER TABLE kanthorq.kanthorq_stream_default ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_keyed kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_keyed REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('4');

ALTER TABLE kanthorq.kanthorq_stream_keyed ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_limited kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_limited REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('5');

ALTER TABLE kanthorq.kanthorq_stream_limited ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_lined kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_lined REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('8');

ALTER TABLE kanthorq.kanthorq_stream_lined ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_narrowed kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_narrowed REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('7');

ALTER TABLE kanthorq.kanthorq_stream_narrowed ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_orders kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_orders REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('2');

ALTER TABLE kanthorq.kanthorq_stream_orders ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_ticks kanthorq_note_arrivals; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON kanthorq.kanthorq_stream_ticks REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_note_arrivals('10');

ALTER TABLE kanthorq.kanthorq_stream_ticks ENABLE ALWAYS TRIGGER kanthorq_note_arrivals;


--
-- Name: kanthorq_stream_accounts kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_accounts FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('11');

ALTER TABLE kanthorq.kanthorq_stream_accounts ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_behind kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_behind FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('9');

ALTER TABLE kanthorq.kanthorq_stream_behind ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_billing__d3d5f6d71db5 kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_billing__d3d5f6d71db5 FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('3');

ALTER TABLE kanthorq.kanthorq_stream_billing__d3d5f6d71db5 ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_copied kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_copied FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('12');

ALTER TABLE kanthorq.kanthorq_stream_copied ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_debounced kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_debounced FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('6');

ALTER TABLE kanthorq.kanthorq_stream_debounced ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_default kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_default FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('1');

ALTER TABLE kanthorq.kanthorq_stream_default ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_keyed kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_keyed FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('4');

ALTER TABLE kanthorq.kanthorq_stream_keyed ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_limited kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_limited FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('5');

ALTER TABLE kanthorq.kanthorq_stream_limited ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_lined kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_lined FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('8');

ALTER TABLE kanthorq.kanthorq_stream_lined ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_narrowed kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_narrowed FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('7');

ALTER TABLE kanthorq.kanthorq_stream_narrowed ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_orders kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_orders FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('2');

ALTER TABLE kanthorq.kanthorq_stream_orders ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_stream_ticks kanthorq_note_numbers; Type: TRIGGER; Schema: kanthorq; Owner: -
--

CREATE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON kanthorq.kanthorq_stream_ticks FOR EACH STATEMENT EXECUTE FUNCTION kanthorq.kanthorq_keep_numbers('10');

ALTER TABLE kanthorq.kanthorq_stream_ticks ENABLE ALWAYS TRIGGER kanthorq_note_numbers;


--
-- Name: kanthorq_replies kanthorq_replies_request_id_fkey; Type: FK CONSTRAINT; Schema: kanthorq; Owner: -
--

ALTER TABLE ONLY kanthorq.kanthorq_replies
    ADD CONSTRAINT kanthorq_replies_request_id_fkey FOREIGN KEY (request_id) REFERENCES kanthorq.kanthorq_requests(id) ON DELETE CASCADE;


--
-- Name: FUNCTION kanthorq_advance_sequence(numbers regclass); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_advance_sequence(numbers regclass) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_append(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_append(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_append_messages(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_append_messages(table_name text, entity text, expected bigint, ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb, OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text) FROM PUBLIC;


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
-- Name: FUNCTION kanthorq_drew(stream integer, highest bigint); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_drew(stream integer, highest bigint) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_drop_consumer(old_name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_drop_consumer(old_name text) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_drop_leftover(consumer integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_drop_leftover(consumer integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_index_ranks(consumer integer, patterns text[]); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_index_ranks(consumer integer, patterns text[]) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_keep_numbers(); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_keep_numbers() FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_last_read(stream integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_last_read(stream integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_move_position(subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid, target bigint, must_advance boolean, failure jsonb); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_move_position(subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid, target bigint, must_advance boolean, failure jsonb) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_note_arrivals(); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_note_arrivals() FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_place_copies(stream integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_place_copies(stream integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_read_position(subscription integer, part integer, last_seen tid, OUT reached bigint, OUT row_id tid); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_read_position(subscription integer, part integer, last_seen tid, OUT reached bigint, OUT row_id tid) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_sequence(stream integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_sequence(stream integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_sequence_behind(numbers regclass); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_sequence_behind(numbers regclass) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_set_triggers(stream integer, patience integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_set_triggers(stream integer, patience integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_stream_table(stream integer); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_stream_table(stream integer) FROM PUBLIC;


--
-- Name: FUNCTION kanthorq_table_name(prefix text, name text); Type: ACL; Schema: kanthorq; Owner: -
--

REVOKE ALL ON FUNCTION kanthorq.kanthorq_table_name(prefix text, name text) FROM PUBLIC;


--
-- PostgreSQL database dump complete
--


