import type { EntryRow } from '../messages/stored-message.js';
import { type PageRequest, readPartition } from '../partitions/read-partition.js';
import type { Positions } from './positions.js';

/** Reads the pages of one claimed partition, and can have the next one on its way while this one is handled. */
export class PageReader {
  /** It gives undefined if it failed. The read that replaces it then reports why. */
  private ahead: { from: number; page: Promise<EntryRow[] | undefined> } | undefined;

  constructor(private readonly positions: Positions) {}

  /** Reads ahead as far as the position `aheadUntil`. */
  async read(request: PageRequest, aheadUntil: number): Promise<EntryRow[]> {
    const { ahead } = this;
    this.ahead = undefined;
    const page = (ahead?.from === request.from ? await ahead.page : undefined) ?? (await this.query(request));
    const from = request.from + page.length;
    if (page.length === 0 || from >= aheadUntil) return page;

    const count = Math.min(request.count, aheadUntil - from);
    this.ahead = { from, page: this.query({ ...request, from, count }).catch(() => undefined) };
    // Lets the request go out before handlers keep the thread busy.
    await new Promise((resolve) => setImmediate(resolve));
    return page;
  }

  private query(request: PageRequest): Promise<EntryRow[]> {
    const { engine, partitions } = this.positions;
    return readPartition(engine.db, partitions, request, 'background');
  }
}
