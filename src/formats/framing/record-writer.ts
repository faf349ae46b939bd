// Writes log records as protobuf, straight from the bytes that came in. This is the hot path of syslog and TCP, so it
// does not use Writer. A call into the runtime costs more than moving a short field in 32-bit words, so constants are
// kept as words and fields are copied out of the written body.

import { buildSingleScopeRequest } from '../../otlp/build/request.ts';
import { BYTES_VALUE, LOG_BODY, LOG_OBSERVED_TIME_TAG, LOG_TIME_TAG, PAIR_KEY } from '../../otlp/field-numbers.ts';
import { fieldSize, LENGTH, tagOf, varintSize } from '../../otlp/wire.ts';
import { encoded, putVarint } from '../../otlp/writer.ts';

const START_BYTES = 256 * 1024;
const KEEP_BYTES = 4 * 1024 * 1024;
/** From these lengths on, one call beats a loop of words: for a copy within the output, and for one from the source. */
const LONG_WITHIN_BYTES = 96;
const LONG_ACROSS_BYTES = 512;
/** Spare room for a record's times and lengths, and for the up to three bytes that a write by words runs over. */
const SLACK_BYTES = 64;

/** Tags of length-delimited fields, by field number. */
export const FIELD_1 = 0x0a;
export const FIELD_2 = 0x12;
export const FIELD_6 = 0x32;
const BODY_TAG = tagOf(LOG_BODY, LENGTH);
const BYTES_VALUE_TAG = tagOf(BYTES_VALUE, LENGTH);

/** Encoded fields that are the same in many records, such as configured attributes. */
export class Constant {
  readonly length: number;
  readonly words: Int32Array;
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    const padded = Buffer.concat([bytes], (bytes.length + 3) & ~3);
    this.bytes = bytes;
    this.length = bytes.length;
    this.words = Int32Array.from({ length: padded.length / 4 }, (_, index) => padded.readInt32LE(index * 4));
  }
}

/** The key of a KeyValue. */
export const keyOf = (name: string): Constant => new Constant(encoded((writer) => writer.stringField(PAIR_KEY, name)));

const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Between `begin` and `end`, offsets into the source must lie within the body. */
export class RecordWriter {
  /** The length in bytes of the records written so far. */
  at = 0;
  #bytes: Buffer = Buffer.allocUnsafeSlow(START_BYTES);
  #view = viewOf(this.#bytes);
  #source: Buffer = this.#bytes;
  #sourceView = this.#view;
  #recordAt = 0;
  #lengthBytes = 0;
  /** Add it to an offset in the source to get the offset of the same byte in the written body. */
  #shift = 0;

  /** The output buffer. `reserve` may replace it. */
  get bytes(): Buffer {
    return this.#bytes;
  }

  /** Starts a record with its body. `guess` is about how many more bytes it will have, and `most` their limit. */
  begin(source: Buffer, from: number, to: number, isText: boolean, guess: number, most: number): void {
    const length = to - from;
    this.reserve(length + most);
    this.#bytes[this.at] = FIELD_2;
    this.#lengthBytes = varintSize(length + guess);
    this.at += 1 + this.#lengthBytes;
    this.#recordAt = this.at;
    this.head(BODY_TAG, fieldSize(length));
    this.head(isText ? FIELD_1 : BYTES_VALUE_TAG, length);
    this.#shift = this.at - from;
    if (length >= LONG_ACROSS_BYTES) source.copy(this.#bytes, this.at, from, to);
    else this.#copyIn(source, from, to);
    this.at += length;
  }

  end(): void {
    const length = this.at - this.#recordAt;
    const extra = varintSize(length) - this.#lengthBytes;
    if (extra !== 0) this.#bytes.copyWithin(this.#recordAt + extra, this.#recordAt, this.at);
    putVarint(this.#bytes, this.#recordAt - this.#lengthBytes, length);
    this.at += extra;
  }

  reserve(count: number): void {
    const needed = this.at + count + SLACK_BYTES;
    if (needed <= this.#bytes.length) return;
    const written = this.#bytes.subarray(0, this.at);
    this.#allocate(Math.max(needed, this.#bytes.length * 2));
    this.#bytes.set(written);
  }

  /** Writes the tag and length of a field. */
  head(tag: number, length: number): void {
    const bytes = this.#bytes;
    const at = this.at;
    bytes[at] = tag;
    if (length < 0x80) {
      bytes[at + 1] = length;
      this.at = at + 2;
    } else this.at = putVarint(bytes, at + 1, length);
  }

  constant({ words, length }: Constant): void {
    const view = this.#view;
    const at = this.at;
    for (let i = 0; i < words.length; i++) view.setInt32(at + i * 4, words[i], true);
    this.at = at + length;
  }

  raw(bytes: Buffer): void {
    this.#bytes.set(bytes, this.at);
    this.at += bytes.length;
  }

  /** Writes a field that holds a part of the body. */
  slice(tag: number, from: number, to: number): void {
    const length = to - from;
    this.head(tag, length);
    const view = this.#view;
    const at = this.at;
    const start = from + this.#shift;
    if (length >= LONG_WITHIN_BYTES) this.#bytes.copyWithin(at, start, start + length);
    else for (let i = 0; i < length; i += 4) view.setInt32(at + i, view.getInt32(start + i, true), true);
    this.at = at + length;
  }

  /** Writes an attribute whose value is a part of the body, unless that part is empty. */
  attribute(key: Constant, from: number, to: number): void {
    if (to <= from) return;
    const valueSize = fieldSize(to - from);
    this.head(FIELD_6, key.length + fieldSize(valueSize));
    this.constant(key);
    this.head(FIELD_2, valueSize);
    this.slice(FIELD_1, from, to);
  }

  time(seconds: number, nanos: number): void {
    this.#nanoseconds(LOG_TIME_TAG, seconds, nanos);
  }

  observedTime(seconds: number, nanos: number): void {
    this.#nanoseconds(LOG_OBSERVED_TIME_TAG, seconds, nanos);
  }

  /** Returns the records as an export request, and resets the writer. */
  take(resource: Buffer, scope: Buffer): Buffer {
    const request = buildSingleScopeRequest(resource, scope, this.#bytes, this.at);
    this.at = 0;
    if (this.#bytes.length > KEEP_BYTES) this.#allocate(START_BYTES);
    return request;
  }

  #allocate(size: number): void {
    this.#bytes = Buffer.allocUnsafeSlow(size);
    this.#view = viewOf(this.#bytes);
  }

  #copyIn(source: Buffer, from: number, to: number): void {
    if (source !== this.#source) {
      this.#source = source;
      this.#sourceView = viewOf(source);
    }
    const input = this.#sourceView;
    const view = this.#view;
    const shift = this.#shift;
    let i = from;
    for (; i + 16 <= to; i += 16) {
      view.setInt32(i + shift, input.getInt32(i, true), true);
      view.setInt32(i + shift + 4, input.getInt32(i + 4, true), true);
      view.setInt32(i + shift + 8, input.getInt32(i + 8, true), true);
      view.setInt32(i + shift + 12, input.getInt32(i + 12, true), true);
    }
    for (; i + 4 <= to; i += 4) view.setInt32(i + shift, input.getInt32(i, true), true);
    for (; i < to; i++) view.setUint8(i + shift, source[i]);
  }

  /**
   * Writes a 64-bit time without BigInt. The low word is exact in 32-bit arithmetic, and a double is close enough to
   * round to the high word.
   */
  #nanoseconds(tag: number, seconds: number, nanos: number): void {
    const low = (Math.imul(seconds, 1e9) + nanos) >>> 0;
    const view = this.#view;
    const at = this.at;
    view.setUint8(at, tag);
    view.setUint32(at + 1, low, true);
    view.setUint32(at + 5, (seconds * 1e9 + nanos - low) / 2 ** 32 + 0.5, true);
    this.at = at + 9;
  }
}
