/**
 * Runs `statements`, and gives what they create the owner and the grants of its like in version 1.
 * So an app without DDL rights goes on working, whoever migrates and whatever the default privileges.
 */
export const withGrants = (s: string, statements: string): string => `
DECLARE
  home CONSTANT oid := '${s}'::regnamespace;
  old_relations CONSTANT oid[] := ARRAY(SELECT oid FROM pg_class WHERE relnamespace = home);
  old_functions CONSTANT oid[] := ARRAY(SELECT oid FROM pg_proc WHERE pronamespace = home);
  handover text;
BEGIN
${statements}
FOR handover IN
  WITH added (kind, name, owner, model_owner, model_acl) AS (
    SELECT CASE made.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, format('${s}.%I', made.relname),
      made.relowner, model.relowner, model.relacl
    FROM pg_class made JOIN pg_class model ON model.relnamespace = home
      AND model.relname = CASE made.relkind WHEN 'S' THEN 'kanthorq_consumers_number' ELSE 'kanthorq_commit_log' END
    WHERE made.relnamespace = home AND made.relkind IN ('r', 'p', 'v', 'S') AND made.oid <> ALL (old_relations)
      -- Not what somebody else has committed meanwhile: a stream, a consumer, or a table of the app.
      AND made.oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND mode = 'AccessExclusiveLock')
    UNION ALL
    SELECT 'ROUTINE', made.oid::regprocedure::text, made.proowner, model.proowner, model.proacl
    FROM pg_proc made JOIN pg_proc model ON model.pronamespace = home AND model.proname = 'kanthorq_sequence'
    WHERE made.pronamespace = home AND starts_with(made.proname, 'kanthorq_') AND made.oid <> ALL (old_functions)
  )
  SELECT command FROM (
    -- Tables come first, because the sequence of a column follows its table.
    SELECT CASE kind WHEN 'TABLE' THEN 1 ELSE 2 END, format('ALTER %s %s OWNER TO %s', kind, name, model_owner::regrole)
    FROM added WHERE owner <> model_owner
    UNION ALL
    SELECT 3, format('GRANT %s ON %s %s TO %s %s', privilege_type, kind, name,
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
      CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
    FROM added, aclexplode(model_acl) WHERE grantee <> model_owner
  ) commands (step, command) ORDER BY step
LOOP
  EXECUTE handover;
END LOOP;
END;
`;
