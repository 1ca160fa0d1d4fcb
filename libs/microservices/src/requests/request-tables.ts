import type { Metadata } from '../../../core/src/index.js';
import {
  type Engine,
  matchesFilter,
  now,
  raw,
  type Sql,
  sql,
  type SubjectFilter,
} from '../../../core/src/internal.js';
import type { Reply } from '../packets.js';

/** Bodies are base64 on their way to and from the database. */
export interface StoredBody {
  body: string | null;
  body_format: string | null;
}

export interface NewRequest extends StoredBody {
  id: string;
  subject: string;
  /** As JSON. */
  metadata: string;
  deadline: number;
}

export interface ClaimedRequest extends StoredBody {
  id: string;
  client: string;
  subject: string;
  metadata: Metadata;
  /** Milliseconds until its deadline. */
  remaining: number;
}

export interface ReplyRow extends StoredBody, Omit<Reply, 'body'> {
  request_id: string;
  number: number;
}

/** How far a client has read the replies to a request. */
export interface Cursor {
  id: string;
  next: number;
}

export const requestTopics = {
  sent: 'requests',
  /** A caller has stopped waiting for a request that a server had taken. */
  withdrawn: 'requests:withdrawn',
  replies: (client: string): string => `replies:${client}`,
};

/** The most rows that one statement writes or reads. */
export const MAX_ROWS = 1000;
/** How long after its deadline a request is left for its own client to read and remove. */
const SWEEP_GRACE = 5000;

/** The statements on the tables of requests and replies. Each may be repeated without harm. */
export class RequestTables {
  private readonly requests: Sql;
  private readonly replies: Sql;
  private readonly maxBytes: number;

  constructor(
    { tables, settings }: Engine,
    private readonly stream: string,
  ) {
    this.requests = tables.named('kanthorq_requests');
    this.replies = tables.named('kanthorq_replies');
    this.maxBytes = settings.limits.pullBytes;
  }

  insertRequests(client: string, requests: NewRequest[]): Sql {
    return sql`
      INSERT INTO ${this.requests} (id, client, stream_name, subject, body, body_format, metadata, deadline)
      SELECT id, ${client}::uuid, ${this.stream}, subject, decode(body, 'base64'), body_format, metadata::jsonb, deadline
      FROM json_to_recordset(${JSON.stringify(requests)}::json)
        AS sent(id uuid, subject text, body text, body_format text, metadata text, deadline bigint)
      ON CONFLICT DO NOTHING`;
  }

  /** Their replies go with them. Rows are locked in the order of `insertReplies`, so the two cannot deadlock. */
  deleteRequests(ids: string[]): Sql {
    return sql`
      DELETE FROM ${this.requests}
      WHERE id = ANY (ARRAY(SELECT id FROM ${this.requests} WHERE id = ANY (${ids}::uuid[]) ORDER BY id FOR UPDATE))
      RETURNING id, claim IS NOT NULL AS taken`;
  }

  anyWaiting(filter: SubjectFilter): Sql {
    return sql`SELECT to_json(EXISTS (SELECT FROM ${this.requests} WHERE ${this.waiting(filter)}))`;
  }

  /** A repeat with the same token claims nothing more if the first try got through. */
  claim(token: string, filter: SubjectFilter, limit: number, among?: string[]): Sql {
    const chosen = among ? sql`id = ANY (${among}::uuid[])` : raw('true');
    return sql`
      WITH locked AS MATERIALIZED (
        SELECT id, deadline, octet_length(body) AS size FROM ${this.requests}
        WHERE ${this.waiting(filter)} AND ${chosen}
          AND NOT EXISTS (SELECT FROM ${this.requests} WHERE claim = ${token}::uuid)
        ORDER BY deadline LIMIT ${limit} FOR NO KEY UPDATE SKIP LOCKED
      ), sized AS (SELECT id, sum(size) OVER (ORDER BY deadline, id) - size AS before FROM locked)
      UPDATE ${this.requests} SET claim = ${token}::uuid
      WHERE id = ANY (ARRAY(SELECT id FROM sized WHERE before < ${this.maxBytes}))`;
  }

  readClaimed(token: string): Sql {
    return sql`
      SELECT id, client, subject, encode(body, 'base64') AS body, body_format, metadata, deadline - ${now} AS remaining
      FROM ${this.requests} WHERE claim = ${token}::uuid ORDER BY deadline`;
  }

  stillWanted(ids: string[]): Sql {
    return sql`SELECT id FROM ${this.requests} WHERE id = ANY (${ids}::uuid[])`;
  }

  /** Replies to a request that has gone are dropped. */
  insertReplies(rows: ReplyRow[]): Sql {
    const ids = [...new Set(rows.map((row) => row.request_id))];
    return sql`
      INSERT INTO ${this.replies} (request_id, number, kind, last, body, body_format)
      SELECT request_id, number, kind, last, decode(body, 'base64'), body_format
      FROM json_to_recordset(${JSON.stringify(rows)}::json)
        AS reply(request_id uuid, number integer, kind text, last boolean, body text, body_format text)
      WHERE request_id = ANY (ARRAY(${this.stillWanted(ids)} ORDER BY id FOR KEY SHARE))
      ON CONFLICT DO NOTHING`;
  }

  anyUnread(cursors: Cursor[]): Sql {
    return sql`SELECT to_json(EXISTS (SELECT FROM ${this.unread(cursors)}))`;
  }

  /** The next replies of each request, in order. Every request gets its first before any gets its second. */
  readReplies(cursors: Cursor[]): Sql {
    return sql`
      SELECT request_id, number, kind, last, encode(body, 'base64') AS body, body_format FROM (
        SELECT reply.*, sum(size) OVER (ORDER BY number - next, request_id) - size AS before
        FROM ${this.unread(cursors)}, coalesce(octet_length(body), 0) size
      ) sized
      WHERE before < ${this.maxBytes} ORDER BY request_id, number`;
  }

  /** Keeps a long stream from piling up. */
  deleteRead(cursors: Cursor[]): Sql {
    return sql`DELETE FROM ${this.replies} USING ${unnest(cursors)} WHERE request_id = reader.id AND number < next`;
  }

  /** Removes some of what dead clients left behind. */
  sweep(): Sql {
    return sql`
      DELETE FROM ${this.requests} WHERE id = ANY (ARRAY(
        SELECT id FROM ${this.requests} WHERE deadline < ${now} - ${raw(SWEEP_GRACE)}
        LIMIT ${raw(MAX_ROWS)} FOR UPDATE SKIP LOCKED))`;
  }

  private waiting(filter: SubjectFilter): Sql {
    return sql`claim IS NULL AND stream_name = ${this.stream} AND deadline > ${now} AND ${matchesFilter(filter, raw('subject'))}`;
  }

  private unread(cursors: Cursor[]): Sql {
    return sql`${unnest(cursors)}, LATERAL (
      SELECT * FROM ${this.replies} WHERE request_id = reader.id AND number >= next
      ORDER BY number LIMIT ${raw(MAX_ROWS)}) reply`;
  }
}

function unnest(cursors: Cursor[]): Sql {
  const ids = cursors.map(({ id }) => id);
  const numbers = cursors.map(({ next }) => next);
  return sql`unnest(${ids}::uuid[], ${numbers}::integer[]) AS reader(id, next)`;
}
