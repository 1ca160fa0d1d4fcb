import { CHURN, NOW } from '../0001-initial/helpers.js';

export const store = (s: string): string => `
-- Why an aggregated stream cannot get past a position of the commit log. It counts while the cursor is before that.
CREATE TABLE ${s}.kanthorq_partitioner_errors (
  aggregated_number integer PRIMARY KEY,
  position bigint NOT NULL,
  error jsonb NOT NULL
);

CREATE TABLE ${s}.kanthorq_skipped_messages (
  subscription_number integer NOT NULL,
  seq bigint NOT NULL,
  message_id text NOT NULL,
  entity text NOT NULL,
  version bigint NOT NULL,
  type text NOT NULL,
  -- Both NULL if the message never got into a partition.
  partition integer,
  position bigint,
  reason text NOT NULL,
  skipped_by text NOT NULL,
  skipped_at bigint NOT NULL DEFAULT ${NOW},
  PRIMARY KEY (subscription_number, seq)
);

-- What each instance of a subscription handles, so that none passes over what another would have handled.
CREATE TABLE ${s}.kanthorq_subscription_instances (
  subscription_number integer NOT NULL,
  id uuid NOT NULL,
  worker_id uuid NOT NULL,
  types text[] NOT NULL,
  -- Equal for instances that have the same types, and read messages with the same code.
  fingerprint text NOT NULL,
  -- The class of a @Projection.
  origin text,
  expires_at bigint NOT NULL,
  PRIMARY KEY (subscription_number, id)
) WITH (${CHURN});

-- A partition's position as the calling transaction sees it. Like kanthorq_move_position, it tries last_seen first.
CREATE FUNCTION ${s}.kanthorq_read_position(
  subscription integer, part integer, last_seen tid, OUT reached bigint, OUT row_id tid)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  SELECT position, ctid INTO reached, row_id FROM ${s}.kanthorq_subscription_positions
  WHERE ctid = last_seen AND (subscription_number = subscription AND partition = part) IS TRUE;
  IF NOT FOUND THEN
    SELECT position, ctid INTO reached, row_id FROM ${s}.kanthorq_subscription_positions
    WHERE subscription_number = subscription AND partition = part ORDER BY revision DESC LIMIT 1;
  END IF;
END $$;

-- Takes the place of kanthorq_append, and keeps its locks. At SERIALIZABLE it first writes without looking for the
-- ids, or for a new entity: each look would read the index page on which every other new one lands.
CREATE FUNCTION ${s}.kanthorq_append_messages(
  table_name text, entity text, expected bigint,
  ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb,
  OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  target CONSTANT text := format('${s}.%I', table_name);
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
      INTO added USING ids, subjects, bodies, formats, times, metadata, entity, head, ${NOW}, cardinality(written), through;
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
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_read_position, ${s}.kanthorq_append_messages FROM PUBLIC;
`;
