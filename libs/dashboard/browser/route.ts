import { useEffect, useState } from 'preact/hooks';

export type Query = Record<string, string | number | readonly string[] | undefined>;

export interface Route {
  page: string;
  query: Record<string, string | undefined>;
}

export function queryString(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().flatMap((value) => (value === '' ? [] : [[name, String(value)]])),
  );
  return pairs.length > 0 ? `?${new URLSearchParams(pairs).toString()}` : '';
}

/** All that a view shows is in its address, so any view can be shared. */
export function link(page: string, query: Query = {}): string {
  return `#/${page}${queryString(query)}`;
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    update();
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  const [page = '', ...query] = hash.replace(/^#\/?/, '').split('?');
  return { page, query: Object.fromEntries(new URLSearchParams(query.join('?'))) };
}
