// A slower network: a relay on loopback that holds back what a server sends. It has a thread of its own.
import { once } from 'node:events';
import net from 'node:net';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { now } from '../events.js';

/** Node's timers are good to a millisecond, which is all of the delay, so the relay sleeps in shorter steps. */
const STEP: number = 0.2;

/** Returns the port that leads to `port`, with `delay` milliseconds added to each round trip. */
export async function startDelay(port: number, delay: number): Promise<number> {
  const thread = new Worker(new URL(import.meta.url), { workerData: { port, delay } });
  const [delayed] = (await once(thread, 'message')) as [number];
  thread.unref();
  return delayed;
}

function relay({ port, delay }: { port: number; delay: number }): void {
  const held: { due: number; pass(): void }[] = [];
  const sleeper = new Int32Array(new SharedArrayBuffer(4));

  function release(): void {
    Atomics.wait(sleeper, 0, 0, Math.min(held[0]!.due - now(), STEP));
    while (held.length > 0 && held[0]!.due <= now()) held.shift()!.pass();
    if (held.length > 0) setImmediate(release);
  }

  function hold(pass: () => void): void {
    if (held.push({ due: now() + delay, pass }) === 1) setImmediate(release);
  }

  const listener = net.createServer({ noDelay: true }, (client) => {
    const server = net.connect({ host: '127.0.0.1', port, noDelay: true });
    client.on('error', () => server.destroy()).pipe(server);
    server
      .on('data', (chunk) => hold(() => client.write(chunk)))
      .on('close', () => hold(() => client.end()))
      // 'close' follows.
      .on('error', () => {});
  });
  listener.listen(0, '127.0.0.1', () =>
    parentPort!.postMessage((listener.address() as net.AddressInfo).port),
  );
}

if (!isMainThread) relay(workerData as { port: number; delay: number });
