// What the engine mends when it starts. These run as the owner, so that an app without DDL rights can call them.
import { NOW } from '../0001-initial/helpers.js';

export const repairs = (s: string): string => `
-- The highest number in use, if the sequence would give it again. Logical replication copies no sequence,
-- and TRUNCATE may restart one whose numbers live on in other tables.
CREATE FUNCTION ${s}.kanthorq_sequence_behind(numbers regclass) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET lock_timeout = '20ms' AS $$
DECLARE
  name CONSTANT text := (
    SELECT relname FROM pg_class
    WHERE oid = numbers AND relnamespace = '${s}'::regnamespace AND relkind = 'S' AND starts_with(relname, 'kanthorq_'));
  stream CONSTANT integer := substring(name FROM '^kanthorq_s([0-9]+)_numbers$');
  highest_query CONSTANT text := (
    SELECT format('SELECT max(%I) FROM %s', attname, attrelid::regclass)
    FROM pg_depend JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE classid = 'pg_class'::regclass AND objid = numbers AND deptype = 'i');
  highest bigint;
  drawn bigint;
BEGIN
  IF name = 'kanthorq_consumers_number' THEN
    SELECT greatest((SELECT max(number) FROM ${s}.kanthorq_consumer_registry), max(substring(relname FROM '[0-9]+')::bigint))
    INTO highest FROM pg_class WHERE relnamespace = '${s}'::regnamespace AND relname ~ '^kanthorq_c[0-9]+_pkey$';
  ELSIF name IS NULL OR highest_query IS NULL THEN
    RETURN NULL;
  ELSE
    EXECUTE highest_query INTO highest;
  END IF;
  IF name = 'kanthorq_aggregated_streams_number_seq' THEN
    highest := greatest(highest, (SELECT max(aggregated_number) FROM ${s}.kanthorq_aggregated_cursors),
      (SELECT max(aggregated_number) FROM ${s}.kanthorq_partitions), (SELECT max(aggregated_number) FROM ${s}.kanthorq_subscriptions));
  ELSIF name = 'kanthorq_subscriptions_number_seq' THEN
    highest := greatest(highest, (SELECT max(subscription_number) FROM ${s}.kanthorq_subscription_positions),
      (SELECT max(subscription_number) FROM ${s}.kanthorq_skipped_messages));
  ELSIF stream IS NOT NULL THEN
    SELECT greatest(highest, max(hi)) INTO highest FROM (
      (SELECT hi FROM ${s}.kanthorq_commit_log WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1000)
      UNION ALL SELECT hi FROM ${s}.kanthorq_arrivals WHERE stream_number = stream) placed;
  END IF;
  -- Read last, so that publishers cannot make it seem behind.
  EXECUTE format('SELECT last_value - (NOT is_called)::integer FROM %s', numbers) INTO drawn;
  RETURN CASE WHEN drawn < highest THEN highest END;
EXCEPTION WHEN lock_not_available OR undefined_table THEN
  RETURN NULL;
END $$;

CREATE FUNCTION ${s}.kanthorq_advance_sequence(numbers regclass) RETURNS bigint
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  SELECT setval(numbers, ${s}.kanthorq_sequence_behind(numbers))
$$;

-- Undoes the restart of TRUNCATE … RESTART IDENTITY. New events would be taken for the old ones whose numbers
-- they got, by the commit log, by partitions and by cancels.
CREATE FUNCTION ${s}.kanthorq_keep_numbers() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  numbers CONSTANT regclass := to_regclass(format('${s}.kanthorq_s%s_numbers', TG_ARGV[0]));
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

-- Gives a stream its triggers, and makes them fire under session_replication_role = replica too. Publishers
-- queue behind the lock that this takes, so it returns false unless it can have it within so many milliseconds.
-- For that reason the migration leaves the existing streams to the engine, which takes them one at a time.
CREATE FUNCTION ${s}.kanthorq_set_triggers(stream integer, patience integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '1ms' AS $$
BEGIN
  PERFORM set_config('lock_timeout', greatest(patience, 1)::text, true);
  EXECUTE format($ddl$
    CREATE OR REPLACE TRIGGER kanthorq_note_arrivals AFTER INSERT ON %1$s REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION ${s}.kanthorq_note_arrivals(%2$s);
    CREATE OR REPLACE TRIGGER kanthorq_note_numbers BEFORE TRUNCATE ON %1$s
    FOR EACH STATEMENT EXECUTE FUNCTION ${s}.kanthorq_keep_numbers(%2$s);
    CREATE OR REPLACE TRIGGER kanthorq_keep_numbers AFTER TRUNCATE ON %1$s
    FOR EACH STATEMENT EXECUTE FUNCTION ${s}.kanthorq_keep_numbers(%2$s);
    ALTER TABLE %1$s ENABLE ALWAYS TRIGGER kanthorq_note_arrivals,
      ENABLE ALWAYS TRIGGER kanthorq_note_numbers, ENABLE ALWAYS TRIGGER kanthorq_keep_numbers;
  $ddl$, ${s}.kanthorq_stream_table(stream), stream);
  RETURN true;
EXCEPTION WHEN lock_not_available THEN
  RETURN false;
END $$;

-- Makes whichever is missing: the stream's row in the registry, its table, or both.
CREATE OR REPLACE FUNCTION ${s}.kanthorq_create_stream(new_id text, new_name text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  plain CONSTANT text := 'kanthorq_stream_' || new_name;
  hashed CONSTANT text := left('kanthorq_stream_' || regexp_replace(lower(new_name COLLATE "C"), '[^a-z0-9_]+', '_', 'g'), 50)
    || '_' || left(encode(sha256(convert_to(new_name, 'UTF8')), 'hex'), 12);
  -- A SQL_ASCII database counts bytes, of which a character has up to four.
  width CONSTANT integer := CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 4 ELSE 1 END;
  stream integer;
  events text;
BEGIN
  PERFORM pg_advisory_xact_lock('${s}.kanthorq_stream_registry'::regclass::oid::integer, 0);
  SELECT number, table_name INTO stream, events FROM ${s}.kanthorq_stream_registry WHERE name = new_name;
  IF NOT FOUND THEN
    -- The registry may have been emptied, and the table left.
    SELECT substring(key.relname FROM '[0-9]+'), kept.relname INTO stream, events
    FROM pg_class kept JOIN pg_index ON indrelid = kept.oid JOIN pg_class key ON key.oid = indexrelid
    WHERE kept.relnamespace = '${s}'::regnamespace AND kept.relname = ANY (ARRAY[plain, hashed]::name[])
      AND kept.relname::text IN (plain, hashed) AND key.relname ~ '^kanthorq_s[0-9]+_pkey$'
      AND NOT EXISTS (SELECT FROM ${s}.kanthorq_stream_registry WHERE table_name = kept.relname);
    WHILE events IS NULL LOOP
      stream := nextval('${s}.kanthorq_streams_number');
      CONTINUE WHEN ${s}.kanthorq_stream_table(stream) IS NOT NULL
        OR EXISTS (SELECT FROM ${s}.kanthorq_stream_registry WHERE number = stream);
      events := ${s}.kanthorq_table_name('kanthorq_stream_', new_name);
    END LOOP;
    INSERT INTO ${s}.kanthorq_stream_registry (id, name, number, table_name) OVERRIDING SYSTEM VALUE
    SELECT coalesce(min(stream_id), new_id), new_name, stream, events
    FROM ${s}.kanthorq_consumer_registry WHERE stream_name = new_name;
    PERFORM ${s}.kanthorq_advance_sequence('${s}.kanthorq_streams_number');
  END IF;
  IF to_regclass(format('${s}.%I', events)) IS NOT NULL OR NOT starts_with(events, 'kanthorq_stream_') THEN
    RETURN;
  END IF;

  -- The table of version 1, where its columns and indexes are explained.
  EXECUTE format($ddl$
    CREATE TABLE ${s}.%1$I (
      id varchar(%3$s) COLLATE "C" DEFAULT ${s}.kanthorq_event_id() CONSTRAINT kanthorq_s%2$s_pkey PRIMARY KEY,
      subject varchar(%4$s) COLLATE "C" NOT NULL,
      body bytea NOT NULL,
      metadata jsonb NOT NULL DEFAULT '{}',
      created_at bigint NOT NULL DEFAULT ${NOW},
      seq bigint GENERATED ALWAYS AS IDENTITY (SEQUENCE NAME ${s}.kanthorq_s%2$s_numbers),
      body_format varchar(%3$s) COLLATE "C" NOT NULL DEFAULT 'json',
      key varchar(%4$s) COLLATE "C",
      deliver_at bigint,
      version bigint,
      happened_at bigint
    );
    CREATE UNIQUE INDEX kanthorq_s%2$s_seq ON ${s}.%1$I (seq);
    CREATE UNIQUE INDEX kanthorq_s%2$s_key ON ${s}.%1$I (key, version) WHERE key IS NOT NULL;
  $ddl$, events, stream, 64 * width, 256 * width);
  IF NOT ${s}.kanthorq_set_triggers(stream, 5000) THEN
    RAISE lock_not_available;
  END IF;
  PERFORM ${s}.kanthorq_advance_sequence(format('${s}.kanthorq_s%s_numbers', stream)::regclass);
  PERFORM ${s}.kanthorq_copy_grants(events);
END $$;

-- Drops the table of a consumer that the registry no longer has, if it holds no task.
CREATE FUNCTION ${s}.kanthorq_drop_leftover(consumer integer) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' AS $$
DECLARE
  tasks regclass;
  used boolean;
BEGIN
  PERFORM pg_advisory_xact_lock('${s}.kanthorq_consumer_registry'::regclass::oid::integer, 0);
  SELECT indrelid INTO tasks FROM pg_index WHERE indexrelid = to_regclass(format('${s}.kanthorq_c%s_pkey', consumer))
    AND NOT EXISTS (SELECT FROM ${s}.kanthorq_consumer_registry WHERE number = consumer);
  IF FOUND THEN
    EXECUTE format('SELECT EXISTS (SELECT FROM %s)', tasks) INTO used;
    IF NOT used THEN
      EXECUTE format('DROP TABLE %s', tasks);
    END IF;
  END IF;
EXCEPTION WHEN lock_not_available OR dependent_objects_still_exist THEN
  RETURN;
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_sequence_behind, ${s}.kanthorq_advance_sequence, ${s}.kanthorq_keep_numbers,
  ${s}.kanthorq_set_triggers, ${s}.kanthorq_drop_leftover FROM PUBLIC;
`;
