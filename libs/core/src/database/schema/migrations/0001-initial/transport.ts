import { CHURN } from './helpers.js';

export const transport = (s: string): string => `
-- Requests of the microservice transport. They are unlogged, because none outlives its caller's wait:
-- a commit needs no flush, and a crash or failover only makes the callers time out.
CREATE UNLOGGED TABLE ${s}.kanthorq_requests (
  id uuid PRIMARY KEY,
  -- Whom to wake for a reply.
  client uuid NOT NULL,
  stream_name text COLLATE "C" NOT NULL,
  subject text COLLATE "C" NOT NULL,
  body bytea NOT NULL,
  body_format text NOT NULL,
  metadata jsonb NOT NULL,
  deadline bigint NOT NULL,
  -- Set once, by the server that takes it.
  claim uuid
) WITH (${CHURN});

-- The requests that wait, most urgent first. The deadline also bounds the dead rows that a scan meets.
CREATE INDEX kanthorq_requests_waiting ON ${s}.kanthorq_requests (stream_name, deadline) WHERE claim IS NULL;
-- A server reads the bodies after its claim has committed.
CREATE INDEX kanthorq_requests_claimed ON ${s}.kanthorq_requests (claim) WHERE claim IS NOT NULL;

CREATE UNLOGGED TABLE ${s}.kanthorq_replies (
  request_id uuid NOT NULL REFERENCES ${s}.kanthorq_requests ON DELETE CASCADE,
  -- From 0, without gaps.
  number integer NOT NULL,
  -- 'value', 'error', 'serialized' (by the app's serializer) or 'failure' (of the transport itself).
  kind text NOT NULL,
  last boolean NOT NULL,
  body bytea,
  body_format text,
  PRIMARY KEY (request_id, number)
) WITH (${CHURN});
`;
