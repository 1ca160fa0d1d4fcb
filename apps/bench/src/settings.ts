// Every setting that could move a figure. Try another with `--set <contender>.<setting>=<number>`.

/** One server for all contenders. What is not listed has PostgreSQL's default, autovacuum included. */
export const POSTGRES_SETTINGS: Record<string, string | number> = {
  fsync: 'on',
  synchronous_commit: 'on',
  // The usual first changes on a server with a few GB of memory and an SSD.
  shared_buffers: '1GB',
  min_wal_size: '2GB',
  max_wal_size: '8GB',
  checkpoint_timeout: '15min',
  random_page_cost: 1.1,
  // Room for the largest pools below.
  max_connections: 200,
  // Loaded but off. A measurement that counts statements turns it on for its own database.
  shared_preload_libraries: 'pg_stat_statements',
  compute_query_id: 'off',
};

/** Redis at its fastest, with no persistence: a reference, not an equal of a queue that survives a crash. */
export const REDIS_SETTINGS: Record<string, string> = { save: '', appendonly: 'no' };

/** Transactional handlers that run at once. Enough for their commits to share flushes of the WAL. */
const TRANSACTIONS_AT_ONCE: number = 16;

/** A peer's numbers began as its documentation's advice, and changed where another measured better on 2 cores. */
export const TUNING = {
  kanthorq: {
    // Smaller pulls were slower, and larger ones no faster.
    concurrency: 2000,
    batchSize: 2000,
    // A third of the keys, so that one group of keys is handled while another is claimed.
    orderedBatchSize: 333,
    projectionBatchSize: 1000,
    // An empty handler gains nothing from more, and the messages of one lie together in the table.
    projectionPartitions: 1,
  },
  'kanthorq-default': { transactionsAtOnce: TRANSACTIONS_AT_ONCE },
  // These three have the settings of the two above.
  'kanthorq-unkept': {},
  release: {},
  'release-default': {},
  'graphile-batched': {
    // As on its performance page. 200 jobs at once were no faster.
    concurrentJobs: 24,
    maxPoolSize: 25,
    // That page has 500; 2,000 and 5,000 both beat it.
    localQueueSize: 5000,
    // 0 batches the completions of one turn of the event loop. 50 ms was no faster.
    completeJobBatchDelay: 0,
    publisherPoolSize: 4,
  },
  graphile: {
    // 8 jobs at once were as fast.
    concurrentJobs: 24,
    maxPoolSize: 25,
    // -1 turns each kind of batching off, as by default.
    localQueueSize: -1,
    completeJobBatchDelay: -1,
    // Each add notifies, so commits queue for one lock, and pools of 10 and 32 were no faster.
    publisherPoolSize: 4,
  },
  'pg-boss': {
    // Fetched in burst mode, with no pause while batches are full. 500 to 10,000 were no faster.
    batchSize: 1000,
    // One batch is fetched while another completes. Latency is measured with one, as a NOTIFY wakes them all.
    localConcurrency: 2,
    // Single sends were a little faster than with the default of 10.
    poolSize: 32,
    // 1 gives the queue its own table, which made no clear difference.
    partition: 0,
    // NOTIFY slows its sends and cannot help a backlog, so it is on only where latency is measured.
    notifyAlways: 0,
    // The shortest allowed, in milliseconds.
    pollingInterval: 500,
    transactionsAtOnce: TRANSACTIONS_AT_ONCE,
    // How often it reads its schedules, 30 by default. Between reads it looks at them every second, in memory.
    cronMonitorIntervalSeconds: 5,
  },
  'bullmq-postgres': {
    // It takes jobs one by one, so a connection for each beat 100 jobs on 10 connections.
    concurrency: 32,
    poolSize: 32,
    // Deleting finished jobs was no faster than keeping them.
    removeOnComplete: 0,
  },
  'bullmq-redis': {
    // 500 was no faster.
    concurrency: 100,
    // Deleting finished jobs was a little faster than keeping them.
    removeOnComplete: 1,
  },
  emmett: {
    // A connection for each write in flight.
    poolSize: 32,
  },
  floor: {
    // Rows per SELECT, as many as in a published batch.
    pageSize: 1000,
    // Lets many INSERTs share a flush of the WAL.
    poolSize: 32,
    transactionsAtOnce: TRANSACTIONS_AT_ONCE,
  },
} satisfies Record<string, Record<string, number>>;

export type Tuning = typeof TUNING;
export type ContenderName = keyof Tuning;
