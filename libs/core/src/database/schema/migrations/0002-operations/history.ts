export const history = (s: string): string => `
-- What handlers did in each minute of the last week. A minute in which nothing happened has no row.
CREATE TABLE ${s}.kanthorq_history (
  -- 0 is the sum of all consumers, so that their week is as quick to read as that of one.
  consumer_number integer NOT NULL,
  -- Its start, in epoch milliseconds.
  minute bigint NOT NULL,
  completed bigint NOT NULL,
  retried bigint NOT NULL,
  discarded bigint NOT NULL,
  -- How many of those have a wait and a run time. A task whose worker died has none.
  timed bigint NOT NULL,
  wait_sum double precision NOT NULL,
  wait_max double precision NOT NULL,
  run_sum double precision NOT NULL,
  run_max double precision NOT NULL,
  PRIMARY KEY (consumer_number, minute)
) WITH (fillfactor = 90);

-- For retention.
CREATE INDEX kanthorq_history_minute ON ${s}.kanthorq_history (minute);
`;
