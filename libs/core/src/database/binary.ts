/** PostgreSQL's binary formats, which carry bytes and text without escaping. */

export type BinaryType = 'text' | 'bytea' | 'jsonb' | 'bigint';
export type BinaryValue = string | number | Buffer | null;

const TYPE_IDS: Record<BinaryType, number> = { text: 25, bytea: 17, jsonb: 3802, bigint: 20 };
const COPY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const COPY_TRAILER = Buffer.from([0xff, 0xff]);
const JSONB_VERSION = 1;

class Writer {
  private buffer = Buffer.allocUnsafe(1024);
  private length = 0;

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
    else end += value.copy(this.buffer, end);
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

/** A parameter of type `type[]`. */
export function binaryArray(type: BinaryType, values: readonly BinaryValue[]): Buffer {
  const writer = new Writer();
  const dimensions = 1;
  const lowerBound = 1;
  for (const word of [dimensions, Number(values.includes(null)), TYPE_IDS[type], values.length, lowerBound]) {
    writer.int32(word);
  }
  for (const value of values) writer.field(type, value);
  return writer.finish();
}

export interface BinaryColumn<Row> {
  type: BinaryType;
  value: (row: Row) => BinaryValue;
}

/** The data of a `COPY … (FORMAT binary)`, a chunk for each group of rows. */
export function binaryCopy<Row>(
  columns: readonly BinaryColumn<Row>[],
  groups: readonly (readonly Row[])[],
): Buffer[] {
  const chunks = groups.map((rows) => {
    const writer = new Writer();
    for (const row of rows) {
      writer.int16(columns.length);
      for (const column of columns) writer.field(column.type, column.value(row));
    }
    return writer.finish();
  });
  return [COPY_HEADER, ...chunks, COPY_TRAILER];
}
