export const NOW = `floor(date_part('epoch', statement_timestamp()) * 1000)::bigint`;

/** For small tables whose rows turn over all the time. Truncating would lock them. */
export const CHURN = `autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false`;

export const helpers = (s: string): string => `
-- The plain name if it is fit to type, else a readable part of it and a hash.
CREATE FUNCTION ${s}.kanthorq_table_name(prefix text, name text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  candidate text := prefix || name;
  salt text := '';
BEGIN
  WHILE candidate COLLATE "C" !~ '^[a-z0-9_.:-]{1,63}$' OR to_regclass(format('${s}.%I', candidate)) IS NOT NULL LOOP
    candidate := left(prefix || regexp_replace(lower(name COLLATE "C"), '[^a-z0-9_]+', '_', 'g'), 50)
      || '_' || left(encode(sha256(convert_to(name || salt, 'UTF8')), 'hex'), 12);
    salt := salt || '+';
  END LOOP;
  RETURN candidate;
END $$;

-- Whoever may use the commit log may use a new table likewise.
CREATE FUNCTION ${s}.kanthorq_copy_grants(table_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  given record;
BEGIN
  FOR given IN
    SELECT acl.* FROM pg_class, aclexplode(relacl) acl
    WHERE oid = '${s}.kanthorq_commit_log'::regclass AND acl.grantee <> 0
  LOOP
    EXECUTE format('GRANT %s ON ${s}.%I TO %s', given.privilege_type, table_name, given.grantee::regrole);
  END LOOP;
END $$;

-- An id for publishers that give none: "event_" and a lowercase ULID.
CREATE FUNCTION ${s}.kanthorq_event_id() RETURNS text
LANGUAGE sql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
  SELECT 'event_' || string_agg(substr('0123456789abcdefghjkmnpqrstvwxyz', 1 + CASE
    WHEN place < 10 THEN (${NOW} >> (45 - 5 * place)) & 31
    ELSE get_byte(noise, place) & 31 END::integer, 1), '' ORDER BY place)
  FROM generate_series(0, 25) place, sha256(uuid_send(gen_random_uuid())) noise
$$;

-- Work that one process at a time should do.
CREATE TABLE ${s}.kanthorq_leases (
  name text COLLATE "C" PRIMARY KEY,
  holder uuid,
  expires_at bigint NOT NULL
);

REVOKE ALL ON FUNCTION ${s}.kanthorq_table_name, ${s}.kanthorq_copy_grants FROM PUBLIC;
`;
