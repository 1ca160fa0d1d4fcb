// An event store, not a queue: it takes part only where a store is written to.
import { getPostgreSQLEventStore } from '@event-driven-io/emmett-postgresql';
import pg from 'pg';
import { type Contender, countRows, crash, type Producer, type Setup } from './contender.js';
import { writeToEntities } from './entities.js';

function unsupported(): never {
  throw new Error('Emmett is measured only on single writes.');
}

export function create({ postgresUrl, tuning, workload }: Setup): Contender {
  async function install(): Promise<void> {
    const store = getPostgreSQLEventStore(postgresUrl);
    await store.schema.migrate();
    await store.close();
  }

  async function openProducer(): Promise<Producer> {
    const pool = new pg.Pool({ connectionString: postgresUrl, max: tuning.emmett.poolSize }).on(
      'error',
      crash,
    );
    const store = getPostgreSQLEventStore(postgresUrl, {
      schema: { autoMigration: 'None' },
      connectionOptions: { pool },
    });
    return {
      send: writeToEntities(workload, (stream, version, body) =>
        store.appendToStream(stream, [{ type: 'order.created', data: { ...body } }], {
          expectedStreamVersion: BigInt(version),
        }),
      ),
      sendBatch: unsupported,
      close: () => pool.end(),
    };
  }

  return {
    install,
    openProducer,
    openWorker: unsupported,
    countStored: (db) => countRows(db, 'emt_messages'),
    countUnacked: unsupported,
  };
}
