import { join, sql } from '../../../core/src/database/sql.js';
import type { Engine } from '../../../core/src/engine.js';
import { Loop } from '../../../core/src/support/loop.js';
import { oneWrite } from './bodies.js';
import { type ReplyRow, type RequestTables, requestTopics } from './request-tables.js';

export interface Unwritten {
  row: ReplyRow;
  client: string;
  /** By the monotonic clock. After it, nobody waits for the reply. */
  deadline: number;
}

/** Stores a server's replies in the order given, many to a round trip. An outage only delays them. */
export class ReplyWriter {
  private readonly queue = new Set<Unwritten>();
  private readonly loop: Loop;

  constructor(
    private readonly engine: Engine,
    private readonly tables: RequestTables,
    private readonly onProgress: () => void,
  ) {
    this.loop = new Loop('Replying to requests', engine.logger, () => this.step());
    this.loop.start();
  }

  get idle(): boolean {
    return this.queue.size === 0;
  }

  add(reply: Unwritten): void {
    this.queue.add(reply);
    this.loop.wake();
  }

  stop(): void {
    void this.loop.stop();
  }

  private async step(): Promise<number> {
    const { db, wakeups } = this.engine;
    const batch = oneWrite(this.queue);
    const wanted = batch.filter(({ deadline }) => deadline > performance.now());
    if (wanted.length > 0) {
      const topics = [...new Set(wanted.map(({ client }) => requestTopics.replies(client)))];
      const notifications = topics.map((topic) => sql`(${wakeups.notification(topic)})`);
      await db.transaction([this.tables.insertReplies(wanted.map(({ row }) => row))], {
        lane: 'background',
        repeatable: true,
        notify: sql`SELECT ${join(notifications, ', ')}`,
      });
      for (const topic of topics) wakeups.wakeHere(topic);
    }
    for (const reply of batch) this.queue.delete(reply);
    this.onProgress();
    return this.idle ? Infinity : 0;
  }
}
