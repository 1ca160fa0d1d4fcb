// Each stored event has exactly one position, however its row got there.
import { NOW } from '../0001-initial/helpers.js';

const op = (symbol: string): string => `OPERATOR(pg_catalog.${symbol})`;
const NOW_QUALIFIED = `pg_catalog.floor(pg_catalog.date_part('epoch', pg_catalog.statement_timestamp()) ${op('*')} 1000)::bigint`;

export const arrivals = (s: string): string => `
-- Stretches of a stream whose events may have positions already, or may not: rows that brought their own seq,
-- as in a restore, and those that the trigger missed. The commit log may be restored before them or after.
CREATE TABLE ${s}.kanthorq_copies (
  stream_number integer NOT NULL,
  id uuid NOT NULL DEFAULT gen_random_uuid(),
  lo bigint NOT NULL,
  hi bigint NOT NULL,
  PRIMARY KEY (stream_number, id)
);

-- Found through its key, because callers can write to the registry.
CREATE FUNCTION ${s}.kanthorq_stream_table(stream integer) RETURNS regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT indrelid::regclass FROM pg_index WHERE indexrelid = to_regclass(format('${s}.kanthorq_s%s_pkey', stream))
$$;

-- Whether the statement that has just inserted this number has also drawn it. A wrong no costs only a pass
-- over the log, and a wrong yes gives events a second position.
CREATE FUNCTION ${s}.kanthorq_drew(stream integer, highest bigint) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  numbers CONSTANT regclass := to_regclass(format('${s}.kanthorq_s%s_numbers', stream));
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

-- It runs in every publisher's transaction, so it qualifies each name, which is cheaper than setting search_path.
-- A row that was created in this very statement is no copy, and that is all that a usual publish is asked.
CREATE OR REPLACE FUNCTION ${s}.kanthorq_note_arrivals() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  INSERT INTO ${s}.kanthorq_arrivals
  SELECT TG_ARGV[0]::integer, pg_catalog.pg_current_xact_id(), pg_catalog.min(seq), pg_catalog.max(seq) FROM inserted
  HAVING (pg_catalog.max(seq) ${op('-')} pg_catalog.min(seq)) ${op('<')} pg_catalog.count(*)
    AND pg_catalog.min(created_at) ${op('=')} ${NOW_QUALIFIED};
  IF FOUND THEN
    RETURN NULL;
  END IF;

  INSERT INTO ${s}.kanthorq_copies (stream_number, lo, hi)
  SELECT TG_ARGV[0]::integer, pg_catalog.min(seq), pg_catalog.max(seq) FROM inserted
  HAVING CASE WHEN pg_catalog.min(created_at) ${op('<>')} ${NOW_QUALIFIED}
    THEN NOT ${s}.kanthorq_drew(TG_ARGV[0]::integer, pg_catalog.max(seq)) END;
  IF NOT FOUND THEN
    -- Other publishers drew numbers in between, or this one gave created_at.
    INSERT INTO ${s}.kanthorq_arrivals
    SELECT TG_ARGV[0]::integer, pg_catalog.pg_current_xact_id(), pg_catalog.min(seq), pg_catalog.max(seq)
    FROM (SELECT seq, seq ${op('-')} pg_catalog.row_number() OVER (ORDER BY seq) AS run FROM inserted) numbered GROUP BY run;
  END IF;
  RETURN NULL;
END $$;

-- Makes arrivals of the copied events that have neither a position nor an arrival. Returns whether more are waiting.
-- The commit log has no index by seq, which every publish would pay for, so each step reads it through.
CREATE FUNCTION ${s}.kanthorq_place_copies(stream integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = on AS $$
DECLARE
  events CONSTANT regclass := ${s}.kanthorq_stream_table(stream);
  first_seq bigint;
  last_seq bigint;
  through bigint;
BEGIN
  PERFORM pg_advisory_xact_lock('${s}.kanthorq_arrivals'::regclass::oid::integer, stream);
  WITH taken AS (DELETE FROM ${s}.kanthorq_copies WHERE stream_number = stream RETURNING lo, hi)
  SELECT min(lo), max(hi) INTO first_seq, last_seq FROM taken;
  IF first_seq IS NULL OR events IS NULL THEN
    RETURN false;
  END IF;
  PERFORM ${s}.kanthorq_advance_sequence(to_regclass(format('${s}.kanthorq_s%s_numbers', stream)));

  EXECUTE format('SELECT seq FROM %s WHERE seq >= $1 ORDER BY seq OFFSET 250000 LIMIT 1', events)
  INTO through USING first_seq;
  through := least(through, last_seq);
  EXECUTE format($query$
    INSERT INTO ${s}.kanthorq_arrivals
    SELECT $1, pg_current_xact_id(), min(seq), max(seq) FROM (
      SELECT seq, seq - row_number() OVER (ORDER BY seq) AS run
      FROM unnest(int8multirange(int8range($2, $3, '[]')) - (
        SELECT coalesce(range_agg(int8range(lo, hi, '[]')), '{}') FROM (
          SELECT stream_number, lo, hi FROM ${s}.kanthorq_commit_log
          UNION ALL SELECT stream_number, lo, hi FROM ${s}.kanthorq_arrivals
        ) placed WHERE stream_number = $1 AND hi >= $2 AND lo <= $3)
      ) gap, LATERAL (SELECT seq FROM %s WHERE seq >= lower(gap) AND seq < upper(gap) OFFSET 0) event
    ) numbered GROUP BY run$query$, events) USING stream, first_seq, through;

  INSERT INTO ${s}.kanthorq_copies (stream_number, lo, hi) SELECT stream, through + 1, last_seq WHERE through < last_seq;
  RETURN FOUND;
END $$;

-- How far any reader has got. A commit log that was emptied goes on from there, or they would pass over new events.
CREATE FUNCTION ${s}.kanthorq_last_read(stream integer) RETURNS bigint
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT greatest(aged_position,
    (SELECT max(position) FROM ${s}.kanthorq_consumer_registry WHERE stream_id = registered.id),
    (SELECT max(position) FROM ${s}.kanthorq_aggregated_cursors
      JOIN ${s}.kanthorq_aggregated_streams aggregated ON aggregated.number = aggregated_number WHERE stream_number = stream))
  FROM ${s}.kanthorq_stream_registry registered WHERE number = stream
$$;

-- As in version 1, where its hint is explained. Copies now come first, and an empty log starts behind its readers.
CREATE OR REPLACE FUNCTION ${s}.kanthorq_sequence(stream integer) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  batch CONSTANT integer := 200000;
  arrivals CONSTANT oid := '${s}.kanthorq_arrivals'::regclass;
  setting CONSTANT text := 'kanthorq.horizon_' || arrivals::text || '_' || stream::text;
  hint text[] := string_to_array(current_setting(setting, true), ' ');
  seen CONSTANT pg_snapshot := pg_current_snapshot();
  fully_scanned_at bigint := ${NOW};
  first_unseen xid8 := '0';
  still_open xid8[] := '{}';
  moved integer;
BEGIN
  PERFORM FROM ${s}.kanthorq_copies WHERE stream_number = stream LIMIT 1;
  IF FOUND THEN
    -- The hint does not know of what this transaction adds.
    hint := string_to_array(set_config(setting, '', false), ' ');
    IF ${s}.kanthorq_place_copies(stream) THEN
      RETURN true;
    END IF;
  END IF;

  IF fully_scanned_at - hint[1]::bigint BETWEEN 0 AND 60000 THEN
    fully_scanned_at := hint[1]::bigint;
    first_unseen := pg_snapshot_xmax(hint[2]::pg_snapshot);
    still_open := string_to_array(split_part(hint[2], ':', 3), ',')::xid8[];
  END IF;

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
      INSERT INTO ${s}.kanthorq_commit_log
      SELECT stream, max(total) + (SELECT coalesce((
          SELECT last_position FROM ${s}.kanthorq_commit_log
          WHERE stream_number = stream ORDER BY last_position DESC LIMIT 1), ${s}.kanthorq_last_read(stream), 0)),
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

REVOKE ALL ON FUNCTION ${s}.kanthorq_stream_table, ${s}.kanthorq_drew, ${s}.kanthorq_place_copies, ${s}.kanthorq_last_read
FROM PUBLIC;
`;
