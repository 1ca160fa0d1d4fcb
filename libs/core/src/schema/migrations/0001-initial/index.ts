import type { Migration } from '../index.js';
import { consumers } from './consumers.js';
import { helpers } from './helpers.js';
import { streams } from './streams.js';

const parts = [helpers, streams, consumers];

export const initial: Migration = {
  version: 1,
  name: 'initial',
  compatibleFrom: 1,
  statements: (schema) => parts.map((part) => part(schema)).join('\n'),
};
