// A task's progress and result. They have tables of their own, so that tasks without them cost nothing more.
import { binaryArray } from '../../database/binary.js';
import { now, type Sql, sql } from '../../database/sql.js';
import type { EncodedBody } from '../../events/codec.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { COMPLETED } from './task.js';

/** It writes no task's row, so the handler's own transaction cannot conflict with it. */
export function writeProgress(consumer: ConsumerRef, token: string, eventId: string, json: string): Sql {
  return sql`
    INSERT INTO ${consumer.shared('task_progress')}
    SELECT ${consumer.id}, event_id, created_at, ${json}::json FROM ${consumer.table}
    WHERE event_id = ${eventId} AND claim = ${token}::uuid
    ON CONFLICT (consumer_number, event_id) DO UPDATE SET task_created_at = excluded.task_created_at, progress = excluded.progress`;
}

export interface TaskResult {
  eventId: string;
  taskCreatedAt: number;
  result: EncodedBody;
}

/**
 * Stands in for a result. A handler that acks before it returns stores one with its worker's id, which keeps waiters
 * back for as long as that worker lives, and replaces it when it ends.
 */
export function noResult(yetFromWorker = ''): EncodedBody {
  return { format: NO_RESULT, bytes: Buffer.from(yetFromWorker.replaceAll('-', ''), 'hex') };
}

const NO_RESULT = 'kanthorq:none';

/** With `token`, only for tasks that this claim has completed. */
export function writeResults(consumer: ConsumerRef, results: readonly TaskResult[], token?: string): Sql {
  const column = (
    type: 'text' | 'bytea' | 'bigint',
    value: (each: TaskResult) => string | number | Buffer,
  ): Buffer => binaryArray(type, results.map(value));
  const completed =
    token === undefined
      ? sql`true`
      : sql`(SELECT state = ${COMPLETED} AND claim = ${token}::uuid FROM ${consumer.table} WHERE event_id = given.id)`;
  return sql`
    INSERT INTO ${consumer.shared('task_results')}
    SELECT ${consumer.id}, * FROM unnest(
      ${column('text', ({ eventId }) => eventId)}::text[], ${column('bigint', ({ taskCreatedAt }) => taskCreatedAt)}::bigint[],
      ${column('bytea', ({ result }) => result.bytes)}::bytea[], ${column('text', ({ result }) => result.format)}::text[]
    ) given (id, created_at, result, format) WHERE ${completed}
    ON CONFLICT (consumer_number, event_id) DO UPDATE
    SET task_created_at = excluded.task_created_at, result = excluded.result, result_format = excluded.result_format`;
}

function detailOf(consumer: ConsumerRef, table: 'task_progress' | 'task_results', task: Sql): Sql {
  return sql`${consumer.own(table)} AND event_id = ${task}.event_id AND task_created_at = ${task}.created_at`;
}

/** The progress of the row `task`, as json. */
export function progressOf(consumer: ConsumerRef, task: Sql): Sql {
  return sql`(SELECT progress FROM ${detailOf(consumer, 'task_progress', task)})`;
}

/** The result of the row `task`, as json with `format` and `base64`. */
export function resultOf(consumer: ConsumerRef, task: Sql): Sql {
  return sql`(
    SELECT json_build_object('format', result_format, 'base64', encode(result, 'base64'))
    FROM ${detailOf(consumer, 'task_results', task)} AND result_format <> ${NO_RESULT})`;
}

export function isResultComing(consumer: ConsumerRef, task: Sql): Sql {
  return sql`EXISTS (
    SELECT FROM ${detailOf(consumer, 'task_results', task)} AND result_format = ${NO_RESULT}
      AND result IN (SELECT uuid_send(id) FROM ${consumer.tables.workers} WHERE expires_at > ${now}))`;
}
