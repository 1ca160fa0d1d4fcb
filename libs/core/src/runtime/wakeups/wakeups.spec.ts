import { expect, onTestFinished, test, vi } from 'vitest';
import type { Database } from '../../database/connections/database.js';
import { Hooks } from '../hooks.js';
import { resolveSettings } from '../options.js';
import { Wakeups } from './wakeups.js';

test('two wake-ups that meet by chance both go out at once, and a stream of them is gathered', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  // Each round trip takes 2 ms.
  const transaction = vi.fn(() => new Promise((resolve) => setTimeout(resolve, 2)));
  const settings = resolveSettings({ connection: {}, listenConnection: false, logger: false });
  const wakeups = new Wakeups({ transaction } as unknown as Database, settings, new Hooks(settings.logger));
  await vi.advanceTimersByTimeAsync(0);

  async function sentAfterOvertaking(): Promise<number> {
    transaction.mockClear();
    wakeups.wakeOthers('first');
    await vi.advanceTimersByTimeAsync(1);
    wakeups.wakeOthers('second');
    await vi.advanceTimersByTimeAsync(5);
    return transaction.mock.calls.length;
  }
  expect(await sentAfterOvertaking()).toBe(2);
  expect(await sentAfterOvertaking()).toBe(1);
  await vi.advanceTimersByTimeAsync(20);
  expect(transaction).toHaveBeenCalledTimes(2);
});
