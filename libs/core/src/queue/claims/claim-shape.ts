import { type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { liningUp } from '../consumers/controls.js';
import type { ConsumerLimits } from '../consumers/limits.js';

/** What decides which statements a claim needs. A subscriber learns it from each claim, for the next. */
export interface ClaimShape {
  version: number;
  ordered: 'continue' | 'block' | null;
  limits: ConsumerLimits;
  several_filters: boolean;
  /** Some places at keys are reserved. */
  reserved: boolean;
  /** Nothing is claimed until the tasks have been lined up anew, and what was set aside has been restored. */
  lining_up: boolean;
  restoring: boolean;
}

export interface SettingsRow extends ClaimShape {
  paused: boolean;
  attempt_max: number;
  visibility_timeout: number;
  /** More events wait for their positions. */
  unsequenced: boolean | null;
}

/** Follows the consumer's lock. There is no row if the consumer has been deleted. */
export function readSettings(consumer: ConsumerRef, sequence: Sql = sql`false`): Statement<SettingsRow> {
  return sql`
    SELECT paused, ordered, attempt_max, visibility_timeout, version, limits, several_filters, restoring,
      ${liningUp} AS lining_up,
      EXISTS (SELECT FROM ${consumer.own('reserved_places')}) AS reserved, ${sequence} AS unsequenced
    FROM (${consumer.row}) consumer, (SELECT * FROM ${consumer.own('consumer_controls')}) controls`;
}

/** Whether statements that were made for one shape did their work under the other. */
export function isSameVersion(a: ClaimShape, b: ClaimShape): boolean {
  return a.version === b.version && (a.ordered === null) === (b.ordered === null);
}
