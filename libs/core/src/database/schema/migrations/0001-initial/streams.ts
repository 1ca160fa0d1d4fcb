import { CHURN, NOW } from './helpers.js';

export const streams = (s: string): string => `
CREATE TABLE ${s}.kanthorq_stream_registry (
  id text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL CONSTRAINT kanthorq_streams_name UNIQUE,
  number integer GENERATED ALWAYS AS IDENTITY (SEQUENCE NAME ${s}.kanthorq_streams_number)
    CONSTRAINT kanthorq_streams_pkey PRIMARY KEY,
  table_name text NOT NULL,
  max_age bigint,
  -- Ageing has looked at the log up to aged_position, and looks again for what it kept from revisit_position.
  aged_position bigint NOT NULL DEFAULT 0,
  revisit_position bigint NOT NULL DEFAULT 0,
  created_at bigint NOT NULL DEFAULT ${NOW},
  updated_at bigint NOT NULL DEFAULT ${NOW}
);

-- Runs of events that have no position yet. A row is visible exactly when its events are.
CREATE TABLE ${s}.kanthorq_arrivals (
  stream_number integer NOT NULL,
  xid xid8 NOT NULL,
  lo bigint NOT NULL,
  hi bigint NOT NULL,
  PRIMARY KEY (stream_number, xid, lo)
) WITH (${CHURN});

-- The events with seq from lo to hi have the positions that end at last_position.
CREATE TABLE ${s}.kanthorq_commit_log (
  stream_number integer NOT NULL,
  last_position bigint NOT NULL,
  lo bigint NOT NULL,
  hi bigint NOT NULL,
  logged_at bigint NOT NULL,
  PRIMARY KEY (stream_number, last_position)
);

-- It runs as the owner, so that a publisher needs no right but INSERT on its stream.
CREATE FUNCTION ${s}.kanthorq_note_arrivals() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO ${s}.kanthorq_arrivals
  SELECT TG_ARGV[0]::integer, pg_current_xact_id(), min(seq), max(seq)
  FROM inserted HAVING max(seq) - min(seq) + 1 = count(*);
  IF NOT FOUND THEN
    -- Other publishers drew numbers in between.
    INSERT INTO ${s}.kanthorq_arrivals
    SELECT TG_ARGV[0]::integer, pg_current_xact_id(), min(seq), max(seq)
    FROM (SELECT seq, seq - row_number() OVER (ORDER BY seq) AS run FROM inserted) numbered GROUP BY run;
  END IF;
  RETURN NULL;
END $$;

-- Gives positions to the events that have committed. Returns whether more are waiting.
--
-- While a snapshot is pinned, the arrivals that were moved stay behind as dead rows. To pass over them,
-- each backend remembers the snapshot of its last call, and looks only at transactions that had not ended
-- by then. That memory dies with the backend, so no crash, failover or restore can make it wrong.
CREATE FUNCTION ${s}.kanthorq_sequence(stream integer) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  batch CONSTANT integer := 200000;
  arrivals CONSTANT oid := '${s}.kanthorq_arrivals'::regclass;
  setting CONSTANT text := 'kanthorq.horizon_' || arrivals::text || '_' || stream::text;
  hint CONSTANT text[] := string_to_array(current_setting(setting, true), ' ');
  seen CONSTANT pg_snapshot := pg_current_snapshot();
  fully_scanned_at bigint := ${NOW};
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
  PERFORM FROM ${s}.kanthorq_arrivals WHERE stream_number = stream AND xid >= first_unseen
  UNION ALL
  SELECT FROM unnest(still_open) open_xid, LATERAL (
    SELECT FROM ${s}.kanthorq_arrivals WHERE stream_number = stream AND xid = open_xid OFFSET 0) late
  LIMIT 1;

  IF FOUND THEN
    PERFORM pg_advisory_xact_lock(arrivals::integer, stream);
    WITH taken AS (
      DELETE FROM ${s}.kanthorq_arrivals WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM (
          SELECT ctid, lo FROM ${s}.kanthorq_arrivals WHERE stream_number = stream AND xid >= first_unseen
          UNION ALL
          SELECT late.* FROM unnest(still_open) open_xid, LATERAL (
            SELECT ctid, lo FROM ${s}.kanthorq_arrivals WHERE stream_number = stream AND xid = open_xid OFFSET 0) late
        ) visible ORDER BY lo LIMIT batch))
      RETURNING lo, hi
    ), logged AS (
      -- Neighbouring runs become one row.
      INSERT INTO ${s}.kanthorq_commit_log
      SELECT stream, max(total) + coalesce((
          SELECT last_position FROM ${s}.kanthorq_commit_log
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

-- It runs as the owner, so that an app without DDL rights can add streams.
CREATE FUNCTION ${s}.kanthorq_create_stream(new_id text, new_name text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  created ${s}.kanthorq_stream_registry;
  -- A SQL_ASCII database counts bytes, of which a character has up to four.
  width CONSTANT integer := CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 4 ELSE 1 END;
BEGIN
  PERFORM pg_advisory_xact_lock('${s}.kanthorq_stream_registry'::regclass::oid::integer, 0);
  IF EXISTS (SELECT FROM ${s}.kanthorq_stream_registry WHERE name = new_name) THEN
    RETURN;
  END IF;
  INSERT INTO ${s}.kanthorq_stream_registry (id, name, table_name)
  VALUES (new_id, new_name, ${s}.kanthorq_table_name('kanthorq_stream_', new_name))
  RETURNING * INTO created;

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
      -- These two are set by a message store.
      version bigint,
      happened_at bigint
    );
    -- The commit log points at events by seq.
    CREATE UNIQUE INDEX kanthorq_s%2$s_seq ON ${s}.%1$I (seq);
    -- Finds the events of a key, and keeps an entity's versions unique.
    CREATE UNIQUE INDEX kanthorq_s%2$s_key ON ${s}.%1$I (key, version) WHERE key IS NOT NULL;
    CREATE TRIGGER kanthorq_note_arrivals AFTER INSERT ON ${s}.%1$I REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION ${s}.kanthorq_note_arrivals(%2$s);
  $ddl$, created.table_name, created.number, 64 * width, 256 * width);
  PERFORM ${s}.kanthorq_copy_grants(created.table_name);
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_note_arrivals, ${s}.kanthorq_sequence, ${s}.kanthorq_create_stream FROM PUBLIC;
`;
