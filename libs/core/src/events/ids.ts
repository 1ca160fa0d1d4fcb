import { randomFillSync } from 'node:crypto';
import { monotonicFactory } from 'ulid';

const noise = Buffer.alloc(1024);
let used = noise.length;

/** Draws from a buffer, because ulid's default asks the system for each character. */
function random(): number {
  if (used === noise.length) {
    randomFillSync(noise);
    used = 0;
  }
  return noise.readUInt8(used++) / 256;
}

const ulid = monotonicFactory(random);

export function newId(prefix: 'event' | 'stream' | 'consumer'): string {
  return `${prefix}_${ulid().toLowerCase()}`;
}
