import type { IncomingHttpHeaders } from 'node:http';
import { type KanthorQ, KanthorQError, type KanthorQLogger } from '../../core/src/index.js';
import { messageOf } from '../../core/src/internal.js';
import { createChanges } from './changes.js';
import { page, PAGE_POLICY } from './page.js';
import { Parameters } from './parameters.js';
import { type Failure, REQUEST_HEADER } from './protocol.js';
import { createReads } from './reads.js';

export interface DashboardRequest {
  method: string;
  /** Only its query is read. Changes take their parameters there too, so no body parser matters. */
  url: string;
  headers: IncomingHttpHeaders;
  /** The part of the path below the dashboard's own. Empty for the page. */
  operation: string;
  readOnly: boolean;
}

export interface DashboardResponse {
  status: number;
  headers: Record<string, string>;
  body: string;
}

type Operations = Record<string, (parameters: Parameters) => Promise<unknown>>;

const STATUS_BY_CODE: Record<string, number> = {
  INVALID_OPTION: 400,
  CONSUMER_NOT_FOUND: 404,
  STREAM_NOT_FOUND: 404,
  SCHEDULE_NOT_FOUND: 404,
  SUBSCRIPTION_NOT_FOUND: 404,
  AGGREGATED_STREAM_NOT_FOUND: 404,
  NOT_STUCK: 409,
  SCHEDULE_DECLARED: 409,
  CONNECTION_FAILED: 503,
  CONNECTION_LOST: 503,
  CLOSED: 503,
};

/** Answers the dashboard's requests, whatever server they came through. Whoever calls it has checked who asks. */
export class Dashboard {
  private readonly reads: Operations;
  private readonly changes: Operations;

  constructor(
    q: KanthorQ,
    private readonly options: { label: string | undefined; logger: KanthorQLogger },
  ) {
    this.reads = createReads(q);
    this.changes = createChanges(q);
  }

  async handle(request: DashboardRequest): Promise<DashboardResponse> {
    const { method, operation, readOnly } = request;
    const reading = method === 'GET' || method === 'HEAD';
    if (reading && operation === '') {
      return respond(200, 'text/html', page({ label: this.options.label, readOnly }), PAGE_POLICY);
    }
    const operations = reading ? this.reads : method === 'POST' ? this.changes : {};
    const run = Object.hasOwn(operations, operation) ? operations[operation] : undefined;
    if (!run) return refuse(404, 'NOT_FOUND', 'The dashboard has nothing at this address.');
    if (!isFromOwnPage(request.headers)) {
      return refuse(
        403,
        'CROSS_SITE',
        "Only the dashboard's own page may ask this. A proxy must pass on the Host header.",
      );
    }
    if (!reading && readOnly) return refuse(403, 'READ_ONLY', 'This dashboard is read-only.');

    try {
      return respond(
        200,
        'application/json',
        JSON.stringify((await run(new Parameters(request.url))) ?? null),
      );
    } catch (error) {
      if (error instanceof KanthorQError)
        return refuse(STATUS_BY_CODE[error.code] ?? 500, error.code, error.message);
      this.options.logger.error(`The dashboard could not answer "${operation}": ${messageOf(error)}`);
      return refuse(500, 'INTERNAL', "Something went wrong. The server's log says what.");
    }
  }
}

/**
 * No form, image or link can send a custom header. A script can, if the app allows CORS, so the browser's
 * word on where it came from counts too. Over plain HTTP, that word is only the Origin.
 */
function isFromOwnPage(headers: IncomingHttpHeaders): boolean {
  const { origin, host = headers[':authority'], 'sec-fetch-site': site } = headers;
  if (headers[REQUEST_HEADER] === undefined) return false;
  if (site !== undefined) return site === 'same-origin';
  return origin === undefined || (URL.canParse(origin) && new URL(origin).host === host);
}

export function refuse(status: number, code: string, message: string): DashboardResponse {
  return respond(status, 'application/json', JSON.stringify({ code, message } satisfies Failure));
}

function respond(
  status: number,
  type: string,
  body: string,
  policy = "default-src 'none'",
): DashboardResponse {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': `${policy}; frame-ancestors 'none'`,
    'cache-control': 'no-store',
    'cross-origin-resource-policy': 'same-origin',
    'referrer-policy': 'same-origin',
    'x-content-type-options': 'nosniff',
  };
  return { status, headers, body };
}
