// Record batches, in version 2 of Kafka's format. A message's value is passed along without being copied.
//
//   batch  = baseOffset:i64 length:i32 leaderEpoch:i32 magic:i8 crc32c:u32 attributes:i16 lastOffsetDelta:i32
//            firstTime:i64 maxTime:i64 producer:i64 producerEpoch:i16 sequence:i32 count:i32 record*
//   record = length attributes:i8 timeDelta offsetDelta key value headerCount (name value)*
//
// A record's numbers are zigzag varints, and its bytes follow their length, which is -1 for none.

import { crc32c } from '../../base/addon/crc32c.ts';
import { byteLengthOf, joinChunks } from '../../base/chunks.ts';
import { NO_BYTES, skipVarint, varint32At, varintSize } from '../../otlp/wire.ts';
import { Writer } from '../../otlp/writer.ts';
import { type Codec, codecNumbered } from './codecs.ts';

export type Header = readonly [name: string, value: Buffer];

export interface KafkaMessage {
  readonly key: Buffer | undefined;
  readonly value: Buffer;
  readonly headers: readonly Header[];
}

export interface StoredMessage extends KafkaMessage {
  readonly offset: number;
}

const [LENGTH, EPOCH, MAGIC, CRC, ATTRIBUTES, LAST_DELTA] = [8, 12, 16, 17, 21, 23];
const [FIRST_TIME, MAX_TIME, PRODUCER, COUNT] = [27, 35, 43, 57];
export const BATCH_HEAD_BYTES = 61;
const IS_CONTROL = 0x20;
/** A shorter value is copied, which is cheaper than a chunk of its own. */
const LONG_VALUE_BYTES = 4096;
/** The most bytes that a record's length, attributes and two deltas can take. */
const MAX_RECORD_HEAD_BYTES = 12;
const MAX_HEADERS = 10_000;

const out = new Writer();

const bytesSize = (length: number | undefined): number => (length === undefined ? 1 : varintSize(length * 2) + length);

function contentSize({ key, value, headers }: KafkaMessage): number {
  let size = bytesSize(key?.length) + bytesSize(value.length) + varintSize(headers.length * 2);
  for (const [name, text] of headers) size += bytesSize(Buffer.byteLength(name)) + bytesSize(text.length);
  return size;
}

/** The most bytes that a message adds to a batch, before compression. */
export const recordSize = (message: KafkaMessage): number => MAX_RECORD_HEAD_BYTES + contentSize(message);

function writeBytes(bytes: Buffer | undefined): void {
  out.varint(bytes ? bytes.length * 2 : 1);
  if (bytes) out.raw(bytes);
}

export function writeBatch(messages: readonly KafkaMessage[], nowMs: number, codec: Codec, level?: number): Buffer[] {
  let chunks: Buffer[] = [];
  for (const [index, message] of messages.entries()) {
    const { key, value, headers } = message;
    out.varint((2 + varintSize(index * 2) + contentSize(message)) * 2);
    out.byte(0);
    out.byte(0);
    out.varint(index * 2);
    writeBytes(key);
    if (value.length < LONG_VALUE_BYTES) writeBytes(value);
    else {
      out.varint(value.length * 2);
      chunks.push(out.take(), value);
    }
    out.varint(headers.length * 2);
    for (const [name, text] of headers) {
      writeBytes(Buffer.from(name));
      writeBytes(text);
    }
  }
  chunks.push(out.take());
  if (codec.number !== 0) chunks = [codec.compress(joinChunks(chunks), level)];

  const head = Buffer.alloc(BATCH_HEAD_BYTES).fill(0xff, EPOCH, MAGIC).fill(0xff, PRODUCER, COUNT);
  head.writeInt32BE(BATCH_HEAD_BYTES - EPOCH + byteLengthOf(chunks), LENGTH);
  head[MAGIC] = 2;
  head.writeInt16BE(codec.number, ATTRIBUTES);
  head.writeInt32BE(messages.length - 1, LAST_DELTA);
  for (const at of [FIRST_TIME, MAX_TIME]) head.writeBigInt64BE(BigInt(nowMs), at);
  head.writeInt32BE(messages.length, COUNT);
  head.writeUInt32BE(
    chunks.reduce((crc, chunk) => crc32c(chunk, crc), crc32c(head.subarray(ATTRIBUTES), 0)),
    CRC,
  );
  return [head, ...chunks];
}

export interface RawBatch {
  readonly bytes: Buffer;
  readonly firstOffset: number;
  readonly nextOffset: number;
}

/** Splits fetched bytes into whole batches. A broker may cut the last one short, and that one is left out. */
export function batchesIn(bytes: Buffer): RawBatch[] {
  const batches: RawBatch[] = [];
  for (let at = 0; at + MAGIC < bytes.length; ) {
    const end = at + EPOCH + bytes.readUInt32BE(at + LENGTH);
    if (end > bytes.length || end <= at + MAGIC) break;
    const firstOffset = Number(bytes.readBigInt64BE(at));
    // In the formats before version 2, the first field already holds the last offset, so there is no delta.
    const lastDelta = bytes[at + MAGIC] === 2 && end >= at + FIRST_TIME ? bytes.readUInt32BE(at + LAST_DELTA) : 0;
    batches.push({ bytes: bytes.subarray(at, end), firstOffset, nextOffset: firstOffset + lastDelta + 1 });
    at = end;
  }
  return batches;
}

/** Makes each message only when it is asked for. Throws an Error at a record that cannot be read. */
export function* messagesOf({ bytes: batch, firstOffset }: RawBatch, bytes: Buffer): Generator<StoredMessage, void> {
  let at = 0;
  const number = (): number => {
    const from = at;
    at = skipVarint(bytes, at, bytes.length);
    const zigzag = varint32At(bytes, from);
    return (zigzag >>> 1) ^ -(zigzag & 1);
  };
  const field = (): Buffer | undefined => {
    const length = number();
    if (length < 0) return undefined;
    at += length;
    if (at > bytes.length) throw new Error('a record is cut off');
    return bytes.subarray(at - length, at);
  };
  for (let count = batch.readInt32BE(COUNT); count > 0; count--) {
    number();
    at++;
    number();
    const offset = firstOffset + number();
    const [key, value = NO_BYTES] = [field(), field()];
    const headers: Header[] = [];
    let left = number();
    if (left > MAX_HEADERS) throw new Error(`a record has more than ${MAX_HEADERS} headers`);
    for (; left > 0; left--) headers.push([field()?.toString() ?? '', field() ?? NO_BYTES]);
    yield { offset, key, value, headers };
  }
}

/** Checks a batch and loads its codec, or throws an Error that says what is wrong. A control batch has no codec. */
export async function codecOf({ bytes }: RawBatch): Promise<Codec | undefined> {
  if (bytes[MAGIC] !== 2) throw new Error('it is in a format from before Kafka 0.11');
  if (bytes.length < BATCH_HEAD_BYTES || crc32c(bytes.subarray(ATTRIBUTES), 0) !== bytes.readUInt32BE(CRC))
    throw new Error('its checksum is wrong');
  const attributes = bytes.readInt16BE(ATTRIBUTES);
  return attributes & IS_CONTROL ? undefined : codecNumbered(attributes & 7);
}

/** Returns the batch's records, for `messagesOf`. */
export function inflateBatch({ bytes }: RawBatch, codec: Codec, maxBytes: number): Buffer {
  const records = codec.inflate(bytes.subarray(BATCH_HEAD_BYTES), maxBytes);
  if (!records) throw new Error(`it inflates to more than max_decompress_batch_bytes, ${maxBytes}`);
  return records;
}
