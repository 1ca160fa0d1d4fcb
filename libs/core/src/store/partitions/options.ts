import { aFunction, aName, listOf, type Rule, wholeNumber } from '../../support/rules.js';
import { aWildcard } from '../messages/message-reader.js';
import type { SerializedMessage } from '../messages/serializer.js';
import type { StoredMessage } from '../messages/stored-message.js';

export interface AggregatedStreamOptions<M = SerializedMessage> {
  /** Unique in its store. */
  name: string;
  /** Patterns of SQL LIKE for the names of entity streams, such as `order-%`. */
  streamWildcards: readonly string[];
  /** Default 1. With a `partitioner` there is no default, and this only bounds what it may return. */
  partitions?: number;
  /** In place of the hash of the stream's name: an integer from 0, and always the same for one message. */
  partitioner?: (message: StoredMessage<M>) => number;
}

export const AGGREGATED_STREAM_RULES: Record<keyof AggregatedStreamOptions, Rule> = {
  name: aName,
  streamWildcards: listOf(aWildcard, 1),
  partitions: wholeNumber(1, 1024),
  partitioner: aFunction,
};
