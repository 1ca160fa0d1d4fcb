import {
  type Changes,
  type Failure,
  type PageSettings,
  type Reads,
  REQUEST_HEADER,
} from '../src/protocol.js';
import { type Query, queryString } from './route.js';

export const settings = JSON.parse(decodeURIComponent(document.body.dataset.settings ?? '')) as PageSettings;

const BASE = `${location.origin}${location.pathname.replace(/\/$/, '')}`;

async function request<Answer>(
  method: string,
  operation: string,
  query: Query,
  signal?: AbortSignal,
): Promise<Answer> {
  const response = await fetch(`${BASE}/${operation}${queryString(query)}`, {
    method,
    signal,
    headers: { [REQUEST_HEADER]: '1' },
  }).catch((cause: unknown) => {
    throw new Error('The server does not answer.', { cause });
  });
  const answer: unknown = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer as Answer;
  const { code, message } = Object(answer) as Partial<Failure>;
  if (code && message) throw new Error(message);
  // It came from the app's guard or from a proxy.
  const denied = response.redirected || response.status === 401 || response.status === 403;
  throw new Error(
    denied
      ? 'The server refused access. Sign in again, and reload.'
      : `The server answered ${response.status}.`,
  );
}

export function read<Name extends keyof Reads>(
  name: Name,
  query: Query,
  signal?: AbortSignal,
): Promise<Reads[Name]> {
  return request('GET', name, query, signal);
}

export function change<Name extends keyof Changes>(name: Name, query: Query): Promise<Changes[Name]> {
  return request('POST', name, query);
}
