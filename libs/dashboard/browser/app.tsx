import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { type Loaded, useLoaded } from './loading.js';
import { ConsumerPage } from './pages/consumer.js';
import { EntitiesPage, EntityPage } from './pages/entities.js';
import { EventPage } from './pages/event.js';
import { EventsPage } from './pages/events.js';
import { FindPage } from './pages/find.js';
import { OverviewPage } from './pages/overview.js';
import { ProjectionPage } from './pages/projection.js';
import { SchedulesPage } from './pages/schedules.js';
import { Notices } from './parts/actions.js';
import { Empty, type PageProps, Show } from './parts/basics.js';
import { TopBar } from './parts/top-bar.js';
import { type Live, MIN_PERIOD, ratesBetween } from './rates.js';
import { link, useRoute } from './route.js';
import { read } from './server.js';

const PAGES = new Map<string, (props: PageProps) => ComponentChildren>([
  ['', OverviewPage],
  ['consumer', ConsumerPage],
  ['projection', ProjectionPage],
  ['schedules', SchedulesPage],
  ['events', EventsPage],
  ['event', EventPage],
  ['entities', EntitiesPage],
  ['entity', EntityPage],
  ['find', FindPage],
]);

function useLive(): Loaded<Live> {
  const measured = useRef<Live | undefined>(undefined);
  const load = async (signal: AbortSignal): Promise<Live> => {
    const before = measured.current;
    const stats = await read('overview', {}, signal);
    if (before && Math.abs(stats.at - before.stats.at) < MIN_PERIOD) return { stats, rates: before.rates };
    return (measured.current = { stats, rates: ratesBetween(before?.stats, stats) });
  };
  return useLoaded([], load, { live: true });
}

function NotFound(): VNode {
  return (
    <Empty title="There is no such page">
      <a href={link('')}>Go to the overview</a>
    </Empty>
  );
}

export function App(): VNode {
  const { page, query } = useRoute();
  const live = useLive();
  const main = useRef<HTMLElement>(null);
  const Page = PAGES.get(page) ?? NotFound;

  // A new page starts at its top, for the eye and for the keyboard.
  const shown = useRef(page);
  useEffect(() => {
    if (shown.current === page) return;
    shown.current = page;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [page]);

  return (
    <>
      <button class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <TopBar page={page} stale={live.error !== undefined} />
      <main ref={main} tabIndex={-1}>
        <Show loaded={live}>{(data) => <Page live={data} query={query} />}</Show>
      </main>
      <Notices />
    </>
  );
}
