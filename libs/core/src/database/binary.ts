/** PostgreSQL's binary formats, which carry bytes and text without escaping. */

export type BinaryType = 'text' | 'bytea' | 'jsonb' | 'bigint';
export type BinaryValue = string | number | Buffer | null;

const TYPE_IDS: Record<BinaryType, number> = { text: 25, bytea: 17, jsonb: 3802, bigint: 20 };
const COPY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const COPY_TRAILER = Buffer.from([0xff, 0xff]);
const JSONB_VERSION = 1;

class Writer {
  private buffer: Buffer;
  private length = 0;

  constructor(expected: number = 0) {
    this.buffer = Buffer.allocUnsafe(expected + 1024);
  }

  bytes(value: Buffer): void {
    this.reserve(value.length);
    this.length += value.copy(this.buffer, this.length);
  }

  int16(value: number): void {
    this.reserve(2);
    this.length = this.buffer.writeInt16BE(value, this.length);
  }

  int32(value: number): void {
    this.reserve(4);
    this.length = this.buffer.writeInt32BE(value, this.length);
  }

  /** A length, then the value. */
  field(type: BinaryType, value: BinaryValue): void {
    if (value === null) return this.int32(-1);
    // UTF-8 takes at most three bytes for each unit of a string.
    this.reserve(13 + (typeof value === 'number' ? 0 : value.length * (typeof value === 'string' ? 3 : 1)));
    const start = this.length + 4;
    let end = start;
    if (type === 'jsonb') this.buffer[end++] = JSONB_VERSION;
    if (typeof value === 'number') end = this.buffer.writeBigInt64BE(BigInt(value), end);
    else if (typeof value === 'string') end += this.buffer.write(value, end);
    else {
      this.buffer.set(value, end);
      end += value.length;
    }
    this.buffer.writeInt32BE(end - start, this.length);
    this.length = end;
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.length + bytes, this.buffer.length * 4));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}

export interface TypedValues {
  type: BinaryType;
  values: readonly BinaryValue[];
}

/** What a buffer was made from, for ORMs that cannot carry binary formats. */
export type Made = Buffer & { array?: TypedValues; columns?: () => TypedValues[] };

/** A parameter of type `type[]`. */
export function binaryArray(type: BinaryType, values: readonly BinaryValue[]): Buffer {
  const writer = new Writer();
  const dimensions = 1;
  const lowerBound = 1;
  for (const word of [dimensions, Number(values.includes(null)), TYPE_IDS[type], values.length, lowerBound]) {
    writer.int32(word);
  }
  for (const value of values) writer.field(type, value);
  const made: Made = writer.finish();
  made.array = { type, values };
  return made;
}

export interface BinaryColumn<Row> {
  type: BinaryType;
  value: (row: Row) => BinaryValue;
}

/** The data of a `COPY … (FORMAT binary)`. It is expected to take about `bytes`. */
export function binaryCopy<Row>(
  columns: readonly BinaryColumn<Row>[],
  rows: readonly Row[],
  bytes: number,
): Buffer {
  const writer = new Writer(bytes);
  writer.bytes(COPY_HEADER);
  for (const row of rows) {
    writer.int16(columns.length);
    for (const column of columns) writer.field(column.type, column.value(row));
  }
  writer.bytes(COPY_TRAILER);
  const made: Made = writer.finish();
  made.columns = () => columns.map(({ type, value }) => ({ type, values: rows.map(value) }));
  return made;
}
