import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { KanthorQ, KanthorQLogger } from '../../core/src/index.js';
import { Dashboard, type DashboardResponse, refuse } from './dashboard.js';

export interface LoopbackOptions {
  /** 0 takes a free one. */
  port: number;
  readOnly: boolean;
  label: string | undefined;
  logger: KanthorQLogger;
}

export interface LoopbackServer {
  url: string;
  close(): Promise<void>;
}

/** Any port, so that a tunnel works. Any other name could be a site that has pointed its DNS here. */
const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

/** The dashboard without Nest and without a guard, for this machine alone. */
export async function serveOnLoopback(q: KanthorQ, options: LoopbackOptions): Promise<LoopbackServer> {
  const dashboard = new Dashboard(q, options);
  const answer = async ({ method = '', url = '', headers }: IncomingMessage): Promise<DashboardResponse> => {
    if (!LOOPBACK_HOST.test(headers.host ?? '')) {
      return refuse(403, 'WRONG_HOST', 'This dashboard answers only as localhost or 127.0.0.1.');
    }
    const operation = url.slice(1).split('?')[0] ?? '';
    return dashboard.handle({ method, url, headers, operation, readOnly: options.readOnly });
  };
  const server = createServer((request, response) => {
    void answer(request).then(({ status, headers, body }) => response.writeHead(status, headers).end(body));
  });
  await once(server.listen(options.port, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    async close(): Promise<void> {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
