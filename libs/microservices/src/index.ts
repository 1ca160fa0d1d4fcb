import './client-decorator.js';

export { KanthorQClient } from './kanthorq.client.js';
export { KanthorQContext } from './kanthorq.context.js';
export { KANTHORQ_TRANSPORT, KanthorQServer } from './kanthorq.server.js';
export type { KanthorQEvents, KanthorQStatus } from './link.js';
export type { KanthorQClientOptions, KanthorQServerOptions, PatternOptions } from './options.js';
export { type Pattern, patternToSubject, subjectToPattern } from './pattern.js';
export { type KanthorQRecord, KanthorQRecordBuilder } from './record.js';
export { type RelayOptions, startRelay } from './relay.js';
