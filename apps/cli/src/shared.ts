// All that the command line takes from the package besides its public API. None of it needs Nest.
export { messageOf, printable, quote } from '../../../libs/core/src/internal.js';
export * from '../../../libs/dashboard/src/attention.js';
export { bodyText, valueText } from '../../../libs/dashboard/src/body-text.js';
export * from '../../../libs/dashboard/src/limits.js';
export { serveOnLoopback } from '../../../libs/dashboard/src/loopback-server.js';
export * from '../../../libs/dashboard/src/wording.js';
