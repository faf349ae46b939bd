// Fluent events as log records, straight from MessagePack to protobuf.
//
//   entry = [time, record] / [[time, metadata], record]
//   time  = seconds / EventTime, which is extension 0: seconds(4) nanoseconds(4)

import type { Counter } from '../../../base/telemetry/metrics.ts';
import { isValidUtf8 } from '../../../otlp/check.ts';
import {
  BYTES_VALUE,
  ELEMENTS,
  LIST_VALUE,
  LOG_ATTRIBUTES,
  LOG_BODY,
  LOG_TIME_TAG,
  MAP_VALUE,
  PAIR_KEY,
  PAIR_VALUE,
  STRING_VALUE,
} from '../../../otlp/field-numbers.ts';
import { holdsText } from '../../../otlp/view/scan.ts';
import { MAX_VALUE_DEPTH, writeValue } from '../../../otlp/view/value.ts';
import type { Writer } from '../../../otlp/writer.ts';
import type { MsgpackReader } from './msgpack.ts';

const MAX_SECONDS = 9_223_372_035;
const MAX_INT64 = 2n ** 63n - 1n;

/** OTLP's ints are signed, so a larger unsigned one becomes its digits. */
const intOrText = (value: bigint): bigint | string => (value > MAX_INT64 ? String(value) : value);

/** Reads the current token as nanoseconds since 1970. Returns 0 if it is not a valid time. */
function timeOf(tokens: MsgpackReader): bigint {
  const { kind, bytes, from } = tokens;
  if (kind === 'ext' && tokens.at - from === 9 && bytes[from] === 0)
    return BigInt(bytes.readUInt32BE(from + 1)) * 1_000_000_000n + BigInt(bytes.readUInt32BE(from + 5));
  const seconds = kind === 'uint' || kind === 'int' || kind === 'float' ? tokens.number : 0;
  tokens.skip();
  return seconds > 0 && seconds <= MAX_SECONDS ? BigInt(Math.round(seconds * 1e6)) * 1000n : 0n;
}

/** The record would take the writer past `EventWriter.limit`. */
export class RecordTooLongError extends Error {}

export class EventWriter {
  /** The position that the writer must not pass. */
  limit = Number.POSITIVE_INFINITY;
  readonly #out: Writer;
  readonly #repaired: Counter;

  constructor(out: Writer, repaired: Counter) {
    this.#out = out;
    this.#repaired = repaired;
  }

  /**
   * Writes the fields of a log record from the next two values. If the second is not a map it returns false, and the
   * caller must discard what was written.
   */
  write(tokens: MsgpackReader): boolean {
    const out = this.#out;
    const hasMetadata = tokens.next() === 'array' && tokens.count === 2;
    if (hasMetadata) tokens.next();
    const time = timeOf(tokens);
    if (time > 0n) {
      out.byte(LOG_TIME_TAG);
      out.fixed64(time);
    }
    if (hasMetadata) this.#metadata(tokens);
    if (tokens.next() !== 'map') {
      tokens.skip();
      return false;
    }
    let hasBody = false;
    for (let left = tokens.count; left > 0; left -= 2) {
      const isText = tokens.next() === 'str' || tokens.kind === 'bin';
      const { bytes, from, at } = tokens;
      if (!hasBody && isText && (holdsText(bytes, from, at, 'log') || holdsText(bytes, from, at, 'message'))) {
        hasBody = true;
        tokens.next();
        this.#value(tokens, LOG_BODY, 1);
      } else this.#pair(tokens, LOG_ATTRIBUTES, 1);
    }
    return true;
  }

  #metadata(tokens: MsgpackReader): void {
    tokens.next();
    if (tokens.count === 0) return;
    const pair = this.#out.open(LOG_ATTRIBUTES);
    this.#out.stringField(PAIR_KEY, 'fluent.metadata');
    this.#value(tokens, PAIR_VALUE, 1);
    this.#out.close(pair);
  }

  /** Writes a KeyValue. The current token is its key, and the next one its value. */
  #pair(tokens: MsgpackReader, field: number, depth: number): void {
    const out = this.#out;
    const pair = out.open(field);
    const { kind, start } = tokens;
    if (kind === 'str' || kind === 'bin') this.#text(tokens);
    else {
      tokens.skip();
      this.#expect(2 * (tokens.at - start));
      const isNumber = kind === 'uint' || kind === 'int' || kind === 'float';
      out.stringField(PAIR_KEY, isNumber ? String(tokens.number) : tokens.bytes.toString('hex', start, tokens.at));
    }
    tokens.next();
    this.#value(tokens, PAIR_VALUE, depth);
    out.close(pair);
  }

  #expect(bytes: number): void {
    if (this.#out.at + bytes > this.limit) throw new RecordTooLongError();
  }

  /** Writes the current token as a key or as a string value, which have the same field number. */
  #text({ bytes, from, at }: MsgpackReader): void {
    this.#expect(at - from);
    if (isValidUtf8(bytes, from, at)) this.#out.bytesField(STRING_VALUE, bytes, from, at);
    else {
      // Each invalid byte may become a character of three bytes.
      this.#expect(3 * (at - from));
      this.#repaired.value++;
      this.#out.stringField(STRING_VALUE, bytes.toString('utf8', from, at));
    }
  }

  /**
   * Writes the current token as an AnyValue. What OTLP has no form for, such as an extension, is kept as MessagePack
   * bytes.
   */
  #value(tokens: MsgpackReader, field: number, depth: number): void {
    const out = this.#out;
    const mark = out.open(field);
    const { kind, bytes, start, from, count } = tokens;
    this.#expect(tokens.at - from);
    if (kind === 'str') this.#text(tokens);
    // Older senders have only one type for text and bytes.
    else if (kind === 'bin')
      out.bytesField(isValidUtf8(bytes, from, tokens.at) ? STRING_VALUE : BYTES_VALUE, bytes, from, tokens.at);
    else if (kind === 'bool') writeValue(out, (bytes[start] & 1) === 1);
    else if (kind === 'float') writeValue(out, tokens.number);
    else if (kind === 'uint' || kind === 'int') writeValue(out, intOrText(tokens.integer));
    else if ((kind === 'array' || kind === 'map') && depth < MAX_VALUE_DEPTH) {
      const list = out.open(kind === 'map' ? MAP_VALUE : LIST_VALUE);
      for (let left = count; left > 0; left -= kind === 'map' ? 2 : 1) {
        tokens.next();
        if (kind === 'map') this.#pair(tokens, ELEMENTS, depth + 1);
        else this.#value(tokens, ELEMENTS, depth + 1);
      }
      out.close(list);
    } else if (kind !== 'nil') {
      tokens.skip();
      this.#expect(tokens.at - start);
      out.bytesField(BYTES_VALUE, bytes, start, tokens.at);
    }
    out.close(mark);
  }
}
