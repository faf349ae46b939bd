// Protobuf's wire format: a message is a run of fields, each a varint tag (number << 3 | wire type) and a value.

export const VARINT = 0;
export const FIXED64 = 1;
export const LENGTH = 2;
export const FIXED32 = 5;

export const tagOf = (field: number, wire: number): number => (field << 3) | wire;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Thrown for bytes that are not valid protobuf. */
export class WireError extends Error {}

export function varintSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : value < 0x200000 ? 3 : value < 0x10000000 ? 4 : 5;
}

/** The size of a length-delimited field that has a one-byte tag and holds `length` bytes. */
export const fieldSize = (length: number): number => length + (length < 0x80 ? 2 : 1 + varintSize(length));

/** The offset after the varint at `at`. */
export function skipVarint(bytes: Uint8Array, at: number, end: number): number {
  for (let i = at; i < end && i < at + 10; i++) {
    if (bytes[i] >= 0x80) continue;
    if (i < at + 9 || bytes[i] <= 1) return i + 1;
  }
  throw new WireError('a varint is cut off or has more than 64 bits');
}

/** The low 32 bits of the valid varint at `at`, unsigned. */
export function varint32At(bytes: Uint8Array, at: number): number {
  let value = 0;
  for (let shift = 0; shift < 35; shift += 7) {
    const byte = bytes[at++];
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) break;
  }
  return value >>> 0;
}

/** The valid varint at `at`, unsigned. */
export function varint64At(bytes: Uint8Array, at: number): bigint {
  let value = 0n;
  for (let shift = 0n; ; shift += 7n) {
    const byte = bytes[at++];
    value |= BigInt(byte & 0x7f) << shift;
    if (byte < 0x80) return value;
  }
}

/** Steps through the fields of one message without allocating. Reuse one with `over`. */
export class Cursor {
  bytes: Buffer = NO_BYTES;
  tag = 0;
  /** Where the field starts, with its tag. */
  at = 0;
  /** The value's bytes, after any length. */
  from = 0;
  to = 0;
  end = 0;

  over(bytes: Buffer, from = 0, end = bytes.length): this {
    this.bytes = bytes;
    this.to = from;
    this.end = end;
    return this;
  }

  /** Points at the message that is `parent`'s current field. */
  inside(parent: Cursor): this {
    return this.over(parent.bytes, parent.from, parent.to);
  }

  /** Moves to the next field, or returns false at the end. Throws a WireError on malformed bytes. */
  next(): boolean {
    const { bytes, end } = this;
    let at = this.to;
    if (at >= end) return false;
    this.at = at;
    let tag = bytes[at++];
    if (tag >= 0x80) {
      tag = this.#longVarint(at - 1);
      at = this.from;
    }
    if (tag < 8) throw new WireError('a field has the number 0');
    this.tag = tag;
    const wire = tag & 7;
    let length: number;
    if (wire === LENGTH) {
      length = at < end ? bytes[at] : 0x80;
      if (length < 0x80) at++;
      else {
        length = this.#longVarint(at);
        at = this.from;
      }
    } else if (wire === VARINT) length = skipVarint(bytes, at, end) - at;
    else if (wire === FIXED64) length = 8;
    else if (wire === FIXED32) length = 4;
    else throw new WireError(`field ${tag >>> 3} has the wire type ${wire}`);
    if (length > end - at) throw new WireError(`field ${tag >>> 3} is longer than the message around it`);
    this.from = at;
    this.to = at + length;
    return true;
  }

  /** Moves to the next field with this tag. */
  seek(tag: number): boolean {
    while (this.next()) if (this.tag === tag) return true;
    return false;
  }

  text(): string {
    return this.bytes.toString('utf8', this.from, this.to);
  }

  /** Reads a varint of several bytes, and leaves the offset after it in `from`. */
  #longVarint(at: number): number {
    let value = 0;
    for (let shift = 0; shift < 35 && at < this.end; shift += 7) {
      const byte = this.bytes[at++];
      if (shift === 28 && byte > 0x0f) break;
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) {
        this.from = at;
        return value >>> 0;
      }
    }
    throw new WireError('a tag or length is cut off or has more than 32 bits');
  }
}
