export type { TransactionHandle, TransactionOptions } from './transaction-handle.js';
