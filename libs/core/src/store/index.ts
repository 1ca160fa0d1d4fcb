export type { Aggregate, LoadOptions } from './aggregate.js';
export type { WriteResult } from './append.js';
export { ClassSerializer, type ClassSerializerOptions } from './class-serializer.js';
export {
  DuplicateMessageIdError,
  MessageIdMismatchError,
  MessageNotFoundError,
  OptimisticConcurrencyError,
  WriteOutcomeUnknownError,
} from './errors.js';
export type { MessageReader, ReadOptions } from './message-reader.js';
export { MessageStore, type StoreOptions, type WriteOptions } from './message-store.js';
export {
  defaultSerializer,
  type MessageClass,
  type MessageSerializer,
  type SerializedMessage,
} from './serializer.js';
export type { StoredMessage } from './stored-message.js';
