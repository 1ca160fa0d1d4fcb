import { randomFillSync } from 'node:crypto';
import { incrementBase32, ulid } from 'ulid';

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

// Within a millisecond, ids count up. Only the last character changes as a rule, so the rest is kept.
const DIGITS = '0123456789abcdefghjkmnpqrstvwxyz';
let stemTime = 0;
let stem = '';
let digit = 0;

/** A prefix and a lowercase ULID that sorts after every earlier one of this process, even if the clock goes back. */
export function newId(prefix: 'event' | 'stream' | 'consumer'): string {
  const time = Date.now();
  if (time > stemTime) {
    const fresh = ulid(time, random).toLowerCase();
    [stemTime, stem, digit] = [time, fresh.slice(0, -1), DIGITS.indexOf(fresh.slice(-1))];
  } else if (++digit === DIGITS.length) {
    [stem, digit] = [incrementBase32(stem.toUpperCase()).toLowerCase(), 0];
  }
  return `${prefix}_${stem}${DIGITS[digit]}`;
}
