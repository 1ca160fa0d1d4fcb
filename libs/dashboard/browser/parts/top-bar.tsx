import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { link } from '../route.js';
import { settings } from '../server.js';

const SECTIONS = [
  { label: 'Overview', pages: ['', 'consumer', 'projection'] },
  { label: 'Schedules', pages: ['schedules'] },
  { label: 'Events', pages: ['events', 'event', 'find'] },
  { label: 'Entities', pages: ['entities', 'entity'] },
];

const THEME = 'kanthorq-theme';

/** A browser that blocks storage throws at any use of it. */
function storage(): Storage | undefined {
  try {
    return localStorage;
  } catch {
    return undefined;
  }
}

function ThemeSwitch(): VNode {
  const [chosen, setChosen] = useState(storage()?.getItem(THEME));
  useLayoutEffect(() => void (document.documentElement.dataset.theme = chosen ?? ''), [chosen]);
  const toggle = (): void => {
    const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
    const next = (chosen ?? system) === 'dark' ? 'light' : 'dark';
    if (next === system) storage()?.removeItem(THEME);
    else storage()?.setItem(THEME, next);
    setChosen(next === system ? null : next);
  };
  return (
    <button
      class="icon"
      aria-label="Switch between light and dark"
      title="Switch between light and dark"
      onClick={toggle}
    >
      <svg viewBox="0 0 16 16" aria-hidden="true">
        <circle cx="8" cy="8" r="6.25" fill="none" stroke="currentColor" stroke-width="1.5" />
        <path d="M8 2a6 6 0 0 1 0 12z" fill="currentColor" />
      </svg>
    </button>
  );
}

function Search(): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const focusOnSlash = (event: KeyboardEvent): void => {
      if (event.key !== '/' || (event.target as Element).matches('input:not([type=checkbox]), select'))
        return;
      event.preventDefault();
      input.current?.focus();
      input.current?.select();
    };
    addEventListener('keydown', focusOnSlash);
    return () => removeEventListener('keydown', focusOnSlash);
  }, []);
  const submit = (event: Event): void => {
    event.preventDefault();
    const text = input.current?.value.trim();
    if (text) location.hash = link('find', { text });
  };
  return (
    <form class="search" role="search" onSubmit={submit}>
      <input
        ref={input}
        type="search"
        aria-label="Find an event"
        placeholder="Find by event id, key or subject"
        spellcheck={false}
      />
      <kbd aria-hidden="true">/</kbd>
    </form>
  );
}

export function TopBar({ page, stale }: { page: string; stale: boolean }): VNode {
  return (
    <header class="top-bar">
      <a class="brand" href={link('')}>
        <img src={document.querySelector<HTMLLinkElement>('link[rel=icon]')?.href} alt="" />
        KanthorQ
      </a>
      {settings.label && <span class="badge plain">{settings.label}</span>}
      <nav aria-label="Sections">
        {SECTIONS.map(({ label, pages }) => (
          <a key={label} href={link(pages[0] ?? '')} aria-current={pages.includes(page) ? 'page' : undefined}>
            {label}
          </a>
        ))}
      </nav>
      <Search />
      {settings.readOnly && <span class="badge plain">read-only</span>}
      <span class={`badge ${stale ? 'bad' : ''}`}>{stale ? 'not updating' : 'live'}</span>
      <ThemeSwitch />
    </header>
  );
}
