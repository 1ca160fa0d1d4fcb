// Ways to break a copy of the engine, which the checker must notice.
export const SABOTAGE = {
  // An ack succeeds even if its worker has lost the claim.
  fencing: {
    file: 'libs/core/src/queue/tasks/settle-in-transaction.ts',
    from: 'WHERE ${heldBy(fence.token, which)}',
    to: 'WHERE ${which}',
  },
  // The log only moves forward, as a cursor over ids does, so a transaction that commits late is passed over.
  'commit-log': {
    file: 'libs/core/src/database/schema/migrations/0002-operations/arrivals.ts',
    from: 'AS total FROM taken',
    to: 'AS total FROM taken WHERE lo > (SELECT coalesce(max(hi), 0) FROM ${s}.kanthorq_commit_log WHERE stream_number = stream)',
  },
};
