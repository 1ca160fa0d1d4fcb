// The business write of every scenario that has one.
import type { Body } from '../events.js';

export const CREATE_ORDERS: string =
  'CREATE TABLE orders (id bigint PRIMARY KEY, customer text NOT NULL, total int NOT NULL)';
export const INSERT_ORDER: string = 'INSERT INTO orders VALUES ($1, $2, $3)';

export function orderValues({ n, customer, total }: Body): unknown[] {
  return [n, customer, total];
}
