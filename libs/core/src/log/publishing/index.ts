export { Publisher, type SendOptions } from './publisher.js';
