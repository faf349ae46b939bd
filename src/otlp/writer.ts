import { allocate } from '../base/addon/large-buffer.ts';
import type { AckHandle } from './ack-handle.ts';
import { readAfterFree } from './buffer-check.ts';
import { isFreed, lease, releaseBuffer } from './lease.ts';
import { LENGTH, tagOf, varintSize } from './wire.ts';

const START_BYTES = 64 * 1024;
const KEEP_BYTES = 2 * 1024 * 1024;
/** Below this, a loop beats the fixed cost of a call into the runtime. */
const SHORT_COPY_BYTES = 48;

/** A growing buffer for protobuf or text. Keep one and `take` each result from it. */
export class Writer {
  bytes: Buffer = Buffer.allocUnsafeSlow(START_BYTES);
  at = 0;
  /**
   * While this is set, the writer throws that request's refusal instead of growing past its room. It also grows in
   * smaller steps and frees each buffer that it outgrows, so keep no reference to `bytes`.
   */
  limit: Pick<AckHandle, 'roomBytes' | 'charge'> | undefined = undefined;

  /** Makes room for `count` more bytes. It may replace `bytes`. */
  reserve(count: number): void {
    if (this.at + count > this.bytes.length) this.#grow(count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.at++] = value;
  }

  /** An unsigned value below 2^32. */
  varint(value: number): void {
    this.reserve(5);
    this.at = putVarint(this.bytes, this.at, value);
  }

  /** Any 64-bit value; negative ones as two's complement. */
  varint64(value: bigint): void {
    this.reserve(10);
    let rest = BigInt.asUintN(64, value);
    for (; rest >= 0x80n; rest >>= 7n) this.bytes[this.at++] = Number(rest & 0x7fn) | 0x80;
    this.bytes[this.at++] = Number(rest);
  }

  fixed32(value: number): void {
    this.reserve(4);
    const { bytes, at } = this;
    bytes[at] = value;
    bytes[at + 1] = value >>> 8;
    bytes[at + 2] = value >>> 16;
    bytes[at + 3] = value >>> 24;
    this.at = at + 4;
  }

  fixed64(value: bigint): void {
    this.reserve(8);
    this.at = this.bytes.writeBigUInt64LE(BigInt.asUintN(64, value), this.at);
  }

  double(value: number): void {
    this.reserve(8);
    this.at = this.bytes.writeDoubleLE(value, this.at);
  }

  raw(source: Uint8Array, from = 0, to = source.length): void {
    const length = to - from;
    this.reserve(length);
    const { bytes, at } = this;
    if (to > source.length || (to === 0 && isFreed(source))) readAfterFree();
    if (length < SHORT_COPY_BYTES) for (let i = 0; i < length; i++) bytes[at + i] = source[from + i];
    else bytes.set(new Uint8Array(source.buffer, source.byteOffset + from, length), at);
    this.at = at + length;
  }

  text(value: string): void {
    this.reserve(value.length > START_BYTES ? Buffer.byteLength(value) : value.length * 3);
    const { bytes, at } = this;
    let i = 0;
    if (value.length < SHORT_COPY_BYTES) {
      for (; i < value.length && value.charCodeAt(i) < 0x80; i++) bytes[at + i] = value.charCodeAt(i);
    }
    this.at = at + (i === value.length ? i : bytes.write(value, at));
  }

  bytesField(field: number, source: Uint8Array, from = 0, to = source.length): void {
    this.varint(tagOf(field, LENGTH));
    this.varint(to - from);
    this.raw(source, from, to);
  }

  stringField(field: number, value: string): void {
    const mark = this.open(field);
    this.text(value);
    this.close(mark);
  }

  /** Starts a field whose length is not known yet. Give the result to `close`. */
  open(field: number): number {
    this.varint(tagOf(field, LENGTH));
    this.byte(0);
    return this.at;
  }

  close(mark: number): void {
    const length = this.at - mark;
    if (length < 0x80) {
      this.bytes[mark - 1] = length;
      return;
    }
    const extra = varintSize(length) - 1;
    this.reserve(extra);
    this.bytes.copyWithin(mark + extra, mark, this.at);
    putVarint(this.bytes, mark - 1, length);
    this.at += extra;
  }

  /** Returns a copy of what was written, and resets the writer. */
  take(): Buffer {
    if (this.limit && this.bytes.length > KEEP_BYTES) {
      // The writer would not keep a buffer this large, so it gives it away instead of a copy.
      const written = this.bytes.subarray(0, this.at);
      this.reset();
      return written;
    }
    const result = allocate(this.at);
    this.bytes.copy(result, 0, 0, this.at);
    this.reset();
    return result;
  }

  reset(): void {
    this.at = 0;
    if (this.bytes.length > KEEP_BYTES) this.bytes = Buffer.allocUnsafeSlow(START_BYTES);
  }

  #grow(count: number): void {
    const { bytes, limit } = this;
    const needed = this.at + count;
    if (limit && needed > limit.roomBytes) limit.charge(needed);
    const isTight = limit && needed > KEEP_BYTES;
    const size = isTight ? Math.min(Math.ceil(needed * 1.25), limit.roomBytes) : bytes.length * 2;
    this.bytes = allocate(Math.max(size, needed));
    bytes.copy(this.bytes, 0, 0, this.at);
    if (!isTight) return;
    lease(bytes);
    releaseBuffer(bytes);
  }
}

const scratch = new Writer();

/**
 * Returns what `write` writes, in memory of its own. All calls share one writer, so `write` must not call `encoded`.
 */
export function encoded(write: (out: Writer) => void): Buffer {
  scratch.reset();
  write(scratch);
  return scratch.take();
}

/** Writes an unsigned value below 2^32 and returns the offset after it. */
export function putVarint(bytes: Uint8Array, at: number, value: number): number {
  for (; value >= 0x80; value >>>= 7) bytes[at++] = value | 0x80;
  bytes[at] = value;
  return at + 1;
}
