// Ways to break a copy of the engine, which the checker must notice.
export const SABOTAGE = {
  // An ack succeeds even if its worker has lost the claim.
  fencing: {
    file: 'libs/core/src/tasks/settle-tasks.ts',
    from: 'WHERE ${heldBy(fence.token, given)}',
    to: 'WHERE event_id = ANY (${given})',
  },
  // The log only moves forward, as a cursor over ids does, so a transaction that commits late is passed over.
  'commit-log': {
    file: 'libs/core/src/schema/migrations/0001-initial/streams.ts',
    from: 'AS total FROM taken',
    to: 'AS total FROM taken WHERE lo > (SELECT coalesce(max(hi), 0) FROM ${s}.kanthorq_commit_log WHERE stream_number = stream)',
  },
};
