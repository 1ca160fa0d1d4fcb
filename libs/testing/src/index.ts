export { buildMessage, type MessageInput, type MessageOutcome, type TestMessage } from './build-message.js';
export { drain, type DrainTarget } from './drain.js';
export { IsolatedSchema } from './isolated-schema.js';
export {
  type RecordedEvent,
  type RecordingOptions,
  RecordingPublisher,
  withRecordingPublishers,
} from './recording-publisher.js';
