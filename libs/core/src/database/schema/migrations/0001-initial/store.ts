import { CHURN, NOW } from './helpers.js';

export const store = (s: string): string => `
-- Appends messages to an entity stream: all of them or none. It reports a refusal instead of raising it,
-- so that the caller's transaction stays usable.
--
-- An entity's lock is its first message: a row lock, of which a transaction may hold any number. Each seq is
-- drawn after the version before it has committed, so versions are in log order.
CREATE FUNCTION ${s}.kanthorq_append(
  table_name text, entity text, expected bigint,
  ids text[], subjects text[], bodies bytea[], formats text[], times bigint[], metadata jsonb,
  OUT outcome text, OUT head bigint, OUT head_seq bigint, OUT duplicate text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  target CONSTANT text := format('${s}.%I', table_name);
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
      INTO added USING ids, subjects, bodies, formats, times, metadata, entity, head, ${NOW}, cardinality(written), through;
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
END $$;

CREATE TABLE ${s}.kanthorq_aggregated_streams (
  number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  stream_number integer NOT NULL,
  name text COLLATE "C" NOT NULL,
  wildcards text[] NOT NULL,
  -- NULL if the app's partitioner may return any number.
  partitions integer,
  has_partitioner boolean NOT NULL,
  created_at bigint NOT NULL DEFAULT ${NOW},
  UNIQUE (stream_number, name)
);

-- One row for each aggregated stream: how much of the commit log is in its partitions. The position is in
-- the key, so that readers find the current row before the old versions that a pinned snapshot keeps.
CREATE TABLE ${s}.kanthorq_aggregated_cursors (
  aggregated_number integer NOT NULL,
  position bigint NOT NULL,
  PRIMARY KEY (aggregated_number, position)
) WITH (${CHURN});

CREATE TABLE ${s}.kanthorq_partitions (
  aggregated_number integer NOT NULL,
  partition integer NOT NULL,
  PRIMARY KEY (aggregated_number, partition)
);

-- The messages with these seqs have the positions in their partition that end at last_position.
CREATE TABLE ${s}.kanthorq_partition_chunks (
  aggregated_number integer NOT NULL,
  partition integer NOT NULL,
  last_position bigint NOT NULL,
  -- None of them happened after this, which helps to find a start by time.
  latest_at bigint NOT NULL,
  seqs bigint[] NOT NULL,
  PRIMARY KEY (aggregated_number, partition, last_position)
);

CREATE TABLE ${s}.kanthorq_subscriptions (
  number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  aggregated_number integer NOT NULL,
  name text COLLATE "C" NOT NULL,
  created_at bigint NOT NULL DEFAULT ${NOW},
  UNIQUE (aggregated_number, name)
);

-- The started subscriptions in all processes, among which the partitions are shared.
CREATE TABLE ${s}.kanthorq_subscription_members (
  subscription_number integer NOT NULL,
  id uuid NOT NULL,
  worker_id uuid NOT NULL,
  PRIMARY KEY (subscription_number, id)
);

-- One row for each partition of a subscription. Each write raises revision, as in kanthorq_consumer_registry.
CREATE TABLE ${s}.kanthorq_subscription_positions (
  subscription_number integer NOT NULL,
  partition integer NOT NULL,
  revision bigint NOT NULL DEFAULT 0,
  -- The next message to handle.
  position bigint NOT NULL,
  -- Raised by a reset, which voids the claim but leaves its holder to give it up.
  generation integer NOT NULL DEFAULT 0,
  claim uuid,
  worker_id uuid,
  -- Why the message at position has failed.
  error jsonb,
  PRIMARY KEY (subscription_number, partition, revision)
) WITH (${CHURN});

-- Moves a position forward under a claim, and returns where the row is now, or NULL if it was refused.
-- It is a function so that its plans hold on the app's connections too. The row is first sought where it was
-- last seen, because a read of the index would make serializable acks of different partitions conflict.
CREATE FUNCTION ${s}.kanthorq_move_position(
  subscription integer, part integer, token uuid, claimed_generation integer, last_seen tid,
  target bigint, must_advance boolean, failure jsonb) RETURNS tid
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  moved tid;
BEGIN
  FOR attempt IN 1..2 LOOP
    UPDATE ${s}.kanthorq_subscription_positions
    SET position = greatest(position, target), revision = revision + 1,
      error = coalesce(failure || jsonb_build_object('at', ${NOW}), CASE WHEN position >= target THEN error END)
    WHERE ctid = last_seen AND (subscription_number = subscription AND partition = part) IS TRUE
      AND claim = token AND generation = claimed_generation AND (position < target OR NOT must_advance)
    RETURNING ctid INTO moved;
    EXIT WHEN FOUND;
    SELECT ctid INTO last_seen FROM ${s}.kanthorq_subscription_positions
    WHERE subscription_number = subscription AND partition = part ORDER BY revision DESC LIMIT 1;
  END LOOP;
  RETURN moved;
END $$;

REVOKE ALL ON FUNCTION ${s}.kanthorq_append, ${s}.kanthorq_move_position FROM PUBLIC;
`;
