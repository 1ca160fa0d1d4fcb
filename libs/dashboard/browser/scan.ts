import { type Loaded, useLoaded } from './loading.js';

interface Page<Item, Cursor> {
  items: Item[];
  cursor: Cursor | undefined;
}

export type Scan<Item, Cursor> = Page<Item, Cursor> & { searching: boolean };

const PAGE_SIZE = 50;
/** After this, the search waits to be asked to go on. */
const PATIENCE = 10_000;

/** Fills a page from the server's bounded scans, and shows what it has found on the way. */
export function useScan<Item, Cursor>(
  key: unknown[],
  start: Cursor | undefined,
  scan: (cursor: Cursor | undefined, signal: AbortSignal) => Promise<Page<Item, Cursor>>,
): Loaded<Scan<Item, Cursor>> {
  return useLoaded<Scan<Item, Cursor>>([...key, start], async (signal, report) => {
    const deadline = performance.now() + PATIENCE;
    let found: Scan<Item, Cursor> = { items: [], cursor: start, searching: true };
    while (found.searching) {
      const { items, cursor } = await scan(found.cursor, signal);
      const all = [...found.items, ...items];
      found = {
        items: all,
        cursor,
        searching: cursor !== undefined && all.length < PAGE_SIZE && performance.now() < deadline,
      };
      report(found);
    }
    return found;
  });
}
