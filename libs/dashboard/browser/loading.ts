import { useEffect, useState } from 'preact/hooks';

export interface Loaded<Data> {
  data?: Data;
  error?: string;
}

const REFRESH_INTERVAL = 2000;
/** After a slow answer the page rests longer, so that watching a busy database adds little to its load. */
const REST_PER_WORK = 4;
const CHANGED = 'kanthorq:changed';

/** Makes everything on the page load again. */
export function reloadAll(): void {
  dispatchEvent(new Event(CHANGED));
}

/**
 * Loads for `key`, again after each change, and with `live` at each `interval` while the page is visible.
 * A failure leaves the last data standing. `load` may report what it has so far.
 */
export function useLoaded<Data>(
  key: unknown[],
  load: (signal: AbortSignal, report: (data: Data) => void) => Promise<Data>,
  { live = false, interval = REFRESH_INTERVAL } = {},
): Loaded<Data> {
  const id = JSON.stringify(key);
  const [state, setState] = useState<Loaded<Data> & { id?: string }>({});
  useEffect(() => {
    let controller: AbortController | undefined;
    let timer: number | undefined;
    const stop = (): void => {
      controller?.abort();
      clearTimeout(timer);
    };
    const run = async (): Promise<void> => {
      stop();
      const began = performance.now();
      const { signal } = (controller = new AbortController());
      const report = (data: Data): void => {
        if (!signal.aborted) setState({ id, data });
      };
      try {
        report(await load(signal, report));
      } catch (error) {
        if (signal.aborted) return;
        setState((old) => ({
          id,
          data: old.id === id ? old.data : undefined,
          error: (error as Error).message,
        }));
      }
      const rest = Math.max(interval, REST_PER_WORK * (performance.now() - began));
      if (live && !signal.aborted) timer = window.setTimeout(startIfVisible, rest);
    };
    const start = (): void => void run();
    const startIfVisible = (): void => {
      if (live && !document.hidden) start();
    };
    start();
    addEventListener(CHANGED, start);
    document.addEventListener('visibilitychange', startIfVisible);
    return () => {
      stop();
      removeEventListener(CHANGED, start);
      document.removeEventListener('visibilitychange', startIfVisible);
    };
  }, [id, live]);
  return state.id === id ? state : {};
}
