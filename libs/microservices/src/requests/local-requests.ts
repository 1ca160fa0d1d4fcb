/**
 * The requests that callers in this process wait for, with the time at which each was sent. A server whose app
 * is booting or stopping takes only these, because the app's own hooks and handlers may depend on them.
 */
export const localRequests = new Map<string, number>();

export function localRequestsSince(time: number): string[] {
  return [...localRequests].filter(([, sentAt]) => sentAt >= time).map(([id]) => id);
}
