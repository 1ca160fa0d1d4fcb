import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useId, useRef, useState } from 'preact/hooks';
import { reloadAll } from '../loading.js';
import { settings } from '../server.js';

interface Notice {
  text: string;
  failed: boolean;
}

const NOTICE = 'kanthorq:notice';

export function Notices(): VNode {
  const [notice, setNotice] = useState<Notice | undefined>(undefined);
  useEffect(() => {
    const show = (event: Event): void => setNotice((event as CustomEvent<Notice>).detail);
    addEventListener(NOTICE, show);
    return () => removeEventListener(NOTICE, show);
  }, []);
  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), notice?.failed ? 15_000 : 5000);
    return () => clearTimeout(timer);
  }, [notice]);
  return (
    <div class="notices" role="status">
      {notice && <p class={notice.failed ? 'failed' : ''}>{notice.text}</p>}
    </div>
  );
}

interface ActionProps {
  label: string;
  /** Makes the change, and says what it did. */
  run: (fields: FormData) => Promise<string>;
  /** With a question, it asks first. `children` explain, and may hold fields. */
  question?: string;
  children?: ComponentChildren;
  look?: 'primary' | 'danger';
}

/** A button that changes something. A read-only dashboard has none. */
export function Action({ label, run, question, children, look }: ActionProps): VNode | null {
  const [phase, setPhase] = useState<'idle' | 'asking' | 'running'>('idle');
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => {
    if (phase === 'asking') dialog.current?.showModal();
  }, [phase]);
  if (settings.readOnly) return null;

  const perform = async (fields: FormData): Promise<void> => {
    setPhase('running');
    const detail: Notice = await run(fields).then(
      (text) => ({ text, failed: false }),
      (error: Error) => ({ text: error.message, failed: true }),
    );
    dispatchEvent(new CustomEvent(NOTICE, { detail }));
    setPhase('idle');
    reloadAll();
  };
  const press = (): void => {
    if (phase !== 'idle') return;
    if (question) setPhase('asking');
    else void perform(new FormData());
  };
  const confirm = (event: Event): void => {
    event.preventDefault();
    dialog.current?.close();
    void perform(new FormData(event.currentTarget as HTMLFormElement));
  };
  return (
    <>
      <button type="button" class={look} aria-disabled={phase === 'running'} onClick={press}>
        {label}
      </button>
      {phase === 'asking' && (
        <dialog
          ref={dialog}
          aria-labelledby={titleId}
          onClose={() => setPhase((now) => (now === 'asking' ? 'idle' : now))}
        >
          <form onSubmit={confirm}>
            <h2 id={titleId}>{question}</h2>
            {children}
            <footer>
              <button type="button" onClick={() => dialog.current?.close()}>
                Go back
              </button>
              <button class="primary">{label}</button>
            </footer>
          </form>
        </dialog>
      )}
    </>
  );
}

/** The fields of an Action that asks where to start again. */
export function StartPoint({ label, beginning = false }: { label: string; beginning?: boolean }): VNode {
  const [all, setAll] = useState(beginning);
  return (
    <>
      <label>
        {label} (your local time)
        <input type="datetime-local" name="time" required disabled={all} />
      </label>
      <label class="check">
        <input type="checkbox" checked={all} onChange={() => setAll(!all)} />
        From the beginning of the stream
      </label>
    </>
  );
}

export function startPointOf(fields: FormData): number | 'beginning' {
  return fields.has('time') ? new Date(fields.get('time') as string).getTime() : 'beginning';
}
