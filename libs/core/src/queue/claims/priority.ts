import pg from 'pg';
import { raw, type Sql, sql } from '../../database/sql.js';
import { toPattern } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { ClaimShape } from './claim-shape.js';

function patternsOf({ limits }: ClaimShape): string[] {
  return (limits.priority ?? []).map((filter) => toPattern([filter]));
}

export function rankCount(shape: ClaimShape): number {
  return patternsOf(shape).length + 1;
}

/** From 1, for the most urgent. The patterns are a literal, because only then does this match the index. */
export function rankOf(consumer: ConsumerRef, shape: ClaimShape, subject: Sql): Sql {
  const patterns = patternsOf(shape);
  if (patterns.length === 0) return sql`1`;
  const literal = raw(pg.escapeLiteral(sql`${patterns}`.compile().values[0] as string));
  return sql`${consumer.tables.named('kanthorq_rank')}(${subject}, ${literal}::text[])`;
}

/** Under the consumer's lock. It does nothing if the index is right already, or if `shape` is out of date. */
export function indexRanks(consumer: ConsumerRef, shape: ClaimShape): Sql {
  return sql`
    SELECT ${consumer.tables.named('kanthorq_index_ranks')}(${consumer.id}, ${patternsOf(shape)}::text[])
    FROM ${consumer.own('consumer_controls')} AND version = ${shape.version}::bigint`;
}
