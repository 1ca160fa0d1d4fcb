// A consumer's limits in words, for the dashboard and the command line.
import type { ConsumerLimits, ConsumerStats, WaitReason } from '../../core/src/index.js';
import { count, exactDuration, plural } from './wording.js';

/** By name. Those that are not set are left out. */
export function limitsOf(limits: ConsumerLimits): Record<string, string> {
  const { rateLimit, globalConcurrency, keyConcurrency, priority, debounce, deadLetter } = limits;
  const all = {
    'Rate limit': rateLimit && `${count(rateLimit.max)} per ${exactDuration(rateLimit.per)}`,
    'Global concurrency': globalConcurrency?.toString(),
    'Key concurrency': keyConcurrency?.toString(),
    Priority: priority?.join(', then '),
    Debounce:
      debounce &&
      exactDuration(debounce.wait) + (debounce.maxWait ? `, ${exactDuration(debounce.maxWait)} at most` : ''),
    'Dead letters': deadLetter,
  };
  return Object.fromEntries(
    Object.entries(all).filter((entry): entry is [string, string] => Boolean(entry[1])),
  );
}

/** Which option its tasks wait for, if any. */
export function waitText(consumer: ConsumerStats): string | undefined {
  const { limitedBy, globalConcurrency = 0, keyConcurrency = 0 } = consumer;
  if (!limitedBy) return undefined;
  const sentences: Record<WaitReason, string> = {
    rateLimit: `Tasks wait for its rate limit of ${limitsOf(consumer)['Rate limit']}.`,
    globalConcurrency: `Tasks wait for its global concurrency of ${count(globalConcurrency)}.`,
    keyConcurrency: `Tasks wait for its key concurrency of ${plural(keyConcurrency, 'task')} for each key.`,
    ordered: 'Tasks wait for earlier events of their keys.',
    debounce: 'Tasks wait for its debounce, until their keys are quiet.',
  };
  return sentences[limitedBy];
}
