import { type Engine, join, Loop, sql } from '../../../core/src/internal.js';
import { oneWrite } from './bodies.js';
import { MAX_ROWS, type ReplyRow, type RequestTables, requestTopics } from './request-tables.js';

export interface Unwritten {
  row: ReplyRow;
  client: string;
  /** By the monotonic clock. After it, nobody waits for the reply. */
  deadline: number;
}

/**
 * Stores a server's replies, many to a round trip. Each request's keep their order, and requests take turns,
 * so that a long stream holds nobody up. An outage only delays them.
 */
export class ReplyWriter {
  /** By request. The one that has waited longest for a turn comes first. */
  private readonly queues = new Map<string, Unwritten[]>();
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
    return this.queues.size === 0;
  }

  add(reply: Unwritten): void {
    const queue = this.queues.get(reply.row.request_id);
    if (queue) queue.push(reply);
    else this.queues.set(reply.row.request_id, [reply]);
    this.loop.wake();
  }

  stop(): void {
    void this.loop.stop();
  }

  private async step(): Promise<number> {
    const { db, wakeups } = this.engine;
    const batch = oneWrite(inTurn(this.queues.values()));
    const wanted = batch.filter(({ deadline }) => deadline > performance.now());
    if (wanted.length > 0) {
      const topics = [...new Set(wanted.map(({ client }) => requestTopics.replies(client)))];
      const notifications = topics.map((topic) => sql`(${wakeups.notification(topic)})`);
      await db.transaction([this.tables.insertReplies(wanted.map(({ row }) => row))], {
        share: 'background',
        repeatable: true,
        notify: sql`SELECT ${join(notifications, ', ')}`,
      });
      for (const topic of topics) wakeups.wakeHere(topic);
    }
    await this.dropWithdrawn(this.remove(batch));
    this.onProgress();
    return this.idle ? Infinity : 0;
  }

  /** Sends the requests that have had their turn to the back. Returns those with a long way to go. */
  private remove(written: Unwritten[]): string[] {
    const counts = new Map<string, number>();
    for (const { row } of written) counts.set(row.request_id, (counts.get(row.request_id) ?? 0) + 1);
    const long: string[] = [];
    for (const [id, count] of counts) {
      const queue = this.queues.get(id) as Unwritten[];
      queue.splice(0, count);
      this.queues.delete(id);
      if (queue.length > 0) this.queues.set(id, queue);
      if (queue.length > MAX_ROWS) long.push(id);
    }
    return long;
  }

  /** A handler may have given all its values before its caller went away. */
  private async dropWithdrawn(ids: string[]): Promise<void> {
    if (ids.length === 0) return;
    const rows = await this.engine.db.query<{ id: string }>(this.tables.stillWanted(ids), {
      share: 'background',
    });
    const wanted = new Set(rows.map(({ id }) => id));
    for (const id of ids) if (!wanted.has(id)) this.queues.delete(id);
  }
}

/** The first item of every queue, then the second of each, and so on. */
function* inTurn<Item>(queues: Iterable<Item[]>): Generator<Item> {
  for (let index = 0, left = [...queues]; left.length > 0; index++) {
    for (const queue of left) yield queue[index] as Item;
    left = left.filter((queue) => queue.length > index + 1);
  }
}
