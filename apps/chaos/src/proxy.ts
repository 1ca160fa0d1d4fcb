import { once } from 'node:events';
import net, { type AddressInfo, type Socket } from 'node:net';

export interface Link {
  client: Socket;
  server: Socket;
  /** Everything is swallowed, and neither side hears that the other has closed. */
  silent: boolean;
}

/** Sees each chunk before it is passed on, and may cut or silence its link. */
export type Tap = (link: Link, chunk: Buffer, from: 'client' | 'server') => void;

/** A TCP proxy on loopback, whose connections can be cut or go silent. */
export class Proxy {
  readonly links = new Set<Link>();
  /** What becomes of new connections. */
  arrivals: 'pass' | 'refuse' | 'silence' = 'pass';
  tap: Tap | undefined;
  private readonly listener = net.createServer((client) => this.accept(client));

  private constructor(public targetPort: number) {}

  static async start(targetPort: number): Promise<Proxy> {
    const proxy = new Proxy(targetPort);
    await once(proxy.listener.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  /** The same URL, by way of this proxy. */
  route(url: string): string {
    const routed = new URL(url);
    routed.port = String((this.listener.address() as AddressInfo).port);
    return routed.href;
  }

  cut(links: Iterable<Link> = this.links): void {
    for (const link of links) {
      link.client.destroy();
      link.server.destroy();
      this.links.delete(link);
    }
  }

  /** Silences the open connections for good, and returns them. */
  silence(): Link[] {
    for (const link of this.links) link.silent = true;
    return [...this.links];
  }

  close(): void {
    this.listener.close();
    this.cut();
  }

  private accept(client: Socket): void {
    if (this.arrivals === 'refuse') return void client.destroy();
    const server = net.connect(this.targetPort, '127.0.0.1');
    const link = { client, server, silent: this.arrivals === 'silence' };
    this.links.add(link);
    this.forward(link, 'client', server);
    this.forward(link, 'server', client);
  }

  private forward(link: Link, from: 'client' | 'server', to: Socket): void {
    const source = link[from].setNoDelay(true);
    source.on('error', () => {});
    source.on('data', (chunk: Buffer) => {
      this.tap?.(link, chunk, from);
      if (!link.silent && !to.destroyed && !to.write(chunk)) source.pause();
    });
    to.on('drain', () => source.resume());
    source.on('close', () => {
      if (!link.silent) to.resume().end();
      if (to.destroyed) this.links.delete(link);
    });
  }
}
