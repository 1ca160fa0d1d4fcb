import type { Migration } from '../index.js';
import { consumers } from './consumers.js';
import { helpers } from './helpers.js';
import { store } from './store.js';
import { streams } from './streams.js';
import { transport } from './transport.js';

const parts = [helpers, streams, consumers, store, transport];

export const initial: Migration = {
  version: 1,
  name: 'initial',
  compatibleFrom: 1,
  statements: (schema) => parts.map((part) => part(schema)).join('\n'),
};
