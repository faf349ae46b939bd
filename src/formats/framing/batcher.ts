// Turns the text of records into batches of OTLP logs. It repairs invalid UTF-8, so the batches need no validation.

import { isUtf8 } from 'node:buffer';
import type { Counter } from '../../base/telemetry/metrics.ts';
import { encodeResource, encodeScope } from '../../otlp/build/request.ts';
import { LOG_ATTRIBUTES } from '../../otlp/field-numbers.ts';
import { type Value, writeAttributes } from '../../otlp/view/value.ts';
import { encoded } from '../../otlp/writer.ts';
import { afterByteOrderMark, wholeCharactersEnd } from '../text/utf8.ts';
import { PARTIAL, REPAIRED, type RecordSink, TRUNCATED } from './framer.ts';
import { Constant, RecordWriter } from './record-writer.ts';

/**
 * A run is many syslog frames that one call writes. It is valid UTF-8 from `at` to `end`, and each frame ends in a line
 * feed or has a count.
 */
export interface Run {
  readonly bytes: Buffer;
  readonly at: number;
  readonly end: number;
  readonly maxBytes: number;
  readonly maxItems: number;
  readonly nowSeconds: number;
  /** The fields that end each record. */
  readonly tail: Buffer;
}

/** Frames and writes as many whole records as fit the writer's current buffer, and returns where it stopped. */
export type RunWriter = (writer: RecordWriter, run: Run) => { at: number; items: number };

export interface RecordFormat {
  readonly writeRun?: RunWriter;
  /** Calls `writer.begin`, and writes the fields that come from the record's own bytes. */
  write(writer: RecordWriter, bytes: Buffer, from: number, to: number, nowSeconds: number): void;
}

const OBSERVED_TIME_BYTES = 9;
const OBSERVED_TIME_AND_HEADS = 13;

export const TEXT_FORMAT: RecordFormat = {
  write: (writer, bytes, from, to) => writer.begin(bytes, from, to, true, OBSERVED_TIME_AND_HEADS, 0),
};

/** The body is the bytes as they came: they are neither trimmed nor repaired. */
export const BYTES_FORMAT: RecordFormat = {
  write: (writer, bytes, from, to) => writer.begin(bytes, from, to, false, OBSERVED_TIME_AND_HEADS, 0),
};

export interface BatcherSettings {
  readonly format: RecordFormat;
  readonly scope: string;
  readonly resource?: Readonly<Record<string, Value>>;
  readonly keepsLeadingSpace?: boolean;
  readonly keepsTrailingSpace?: boolean;
  readonly skipsEmpty?: boolean;
  /** A batch is emitted when it has this many records, or this many bytes of protobuf. */
  readonly flushItems?: number;
  readonly flushBytes?: number;
  readonly counters?: { readonly truncated: Counter; readonly partial: Counter; readonly repaired: Counter };
}

export type Emit = (request: Buffer, items: number) => void;

export const attributesConstant = (attributes: Readonly<Record<string, Value>>): Constant =>
  new Constant(encoded((writer) => writeAttributes(writer, LOG_ATTRIBUTES, Object.entries(attributes))));

const NO_ATTRIBUTES = attributesConstant({});
const IS_TRUNCATED = attributesConstant({ 'log.truncated': true });
const IS_PARTIAL = attributesConstant({ 'log.partial': true });
const FLAG_ATTRIBUTES_BYTES = IS_TRUNCATED.length + IS_PARTIAL.length;
export const FLUSH_ITEMS = 8192;
export const FLUSH_BYTES = 1024 * 1024;

/**
 * After a run that wrote at most one record, up to this many frames are written one by one. So a sender whose messages
 * the addon cannot take does not pay for a failed call on each.
 */
const MAX_RUN_PAUSE = 64;

const isSpace = (byte: number): boolean =>
  byte <= 0x20 && (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09 || byte === 0);
const isContinuation = (byte: number): boolean => (byte & 0xc0) === 0x80;

/** One batcher serves any number of streams in turn. For each, call `open`, add its records, and then call `flush`. */
export class RecordBatcher implements RecordSink {
  /** The attributes that are added to each record. */
  attributes = NO_ATTRIBUTES;
  readonly #writer = new RecordWriter();
  readonly #settings: Required<BatcherSettings>;
  readonly #resource: Buffer;
  readonly #scope: Buffer;
  #emit: Emit = () => {};
  #items = 0;
  #nowSeconds = 0;
  #nowNanos = 0;
  /** UTF-8 is checked once for a buffer, which is valid up to `#validEnd`. */
  #checked: Buffer | undefined;
  #validEnd = 0;
  #runPause = 0;
  #untilRun = 0;

  constructor(settings: BatcherSettings) {
    this.#settings = {
      format: settings.format,
      scope: settings.scope,
      resource: settings.resource ?? {},
      keepsLeadingSpace: settings.keepsLeadingSpace ?? false,
      keepsTrailingSpace: settings.keepsTrailingSpace ?? false,
      skipsEmpty: settings.skipsEmpty ?? false,
      flushItems: settings.flushItems ?? FLUSH_ITEMS,
      flushBytes: settings.flushBytes ?? FLUSH_BYTES,
      counters: settings.counters ?? { truncated: { value: 0 }, partial: { value: 0 }, repaired: { value: 0 } },
    };
    this.#resource = encodeResource(Object.entries(this.#settings.resource));
    this.#scope = encodeScope(settings.scope);
  }

  /** `nowMs` is the observed time of the records that follow. */
  open(nowMs: number, emit: Emit): void {
    this.#nowSeconds = Math.floor(nowMs / 1000);
    this.#nowNanos = Math.floor(nowMs % 1000) * 1e6;
    this.#emit = emit;
  }

  add(bytes: Buffer, from: number, to: number, flags: number): void {
    const settings = this.#settings;
    if (settings.format !== BYTES_FORMAT) {
      from = afterByteOrderMark(bytes, from, to);
      if (!settings.keepsTrailingSpace) while (to > from && isSpace(bytes[to - 1])) to--;
      if (!settings.keepsLeadingSpace) while (from < to && isSpace(bytes[from])) from++;
      if (from < to && !this.#isValid(bytes, from, to)) {
        settings.counters.repaired.value++;
        const repaired = Buffer.from(bytes.toString('utf8', from, to));
        this.#write(repaired, 0, repaired.length, flags);
        return;
      }
    }
    if (from < to || !settings.skipsEmpty) this.#write(bytes, from, to, flags);
  }

  addRun(bytes: Buffer, at: number, maxBytes: number): number {
    const { format, keepsTrailingSpace, flushItems, flushBytes } = this.#settings;
    if (!format.writeRun || keepsTrailingSpace || this.#untilRun-- > 0) return at;
    const writer = this.#writer;
    const tail = Buffer.allocUnsafe(this.attributes.length + OBSERVED_TIME_BYTES);
    // The tail is encoded in the writer's free space, copied out, and then taken back.
    const mark = writer.at;
    writer.reserve(tail.length);
    writer.constant(this.attributes);
    writer.observedTime(this.#nowSeconds, this.#nowNanos);
    writer.bytes.copy(tail, 0, mark, writer.at);
    writer.at = mark;
    const run = format.writeRun(writer, {
      bytes,
      at,
      end: Math.max(at, this.#checkedEnd(bytes)),
      maxBytes,
      maxItems: flushItems - this.#items,
      nowSeconds: this.#nowSeconds,
      tail,
    });
    this.#runPause = run.items > 1 ? 0 : Math.min(MAX_RUN_PAUSE, this.#runPause * 2 + 1);
    this.#untilRun = this.#runPause;
    this.#items += run.items;
    if (this.#items >= flushItems || writer.at >= flushBytes) this.#emitBatch();
    return run.at;
  }

  flush(): void {
    this.#checked = undefined;
    this.#emitBatch();
  }

  #write(bytes: Buffer, from: number, to: number, flags: number): void {
    const { format, counters, flushItems, flushBytes } = this.#settings;
    const writer = this.#writer;
    format.write(writer, bytes, from, to, this.#nowSeconds);
    writer.reserve(this.attributes.length + FLAG_ATTRIBUTES_BYTES);
    writer.constant(this.attributes);
    if (flags & TRUNCATED) {
      writer.constant(IS_TRUNCATED);
      counters.truncated.value++;
    }
    if (flags & REPAIRED) counters.repaired.value++;
    if (flags & PARTIAL) {
      writer.constant(IS_PARTIAL);
      counters.partial.value++;
    }
    writer.observedTime(this.#nowSeconds, this.#nowNanos);
    writer.end();
    if (++this.#items >= flushItems || writer.at >= flushBytes) this.#emitBatch();
  }

  #emitBatch(): void {
    const items = this.#items;
    this.#items = 0;
    if (items > 0) this.#emit(this.#writer.take(this.#resource, this.#scope), items);
  }

  #checkedEnd(bytes: Buffer): number {
    if (bytes !== this.#checked) {
      const end = wholeCharactersEnd(bytes, 0, bytes.length);
      this.#checked = bytes;
      this.#validEnd = isUtf8(bytes.subarray(0, end)) ? end : 0;
    }
    return this.#validEnd;
  }

  #isValid(bytes: Buffer, from: number, to: number): boolean {
    if (to > this.#checkedEnd(bytes)) return isUtf8(bytes.subarray(from, to));
    return !isContinuation(bytes[from]) && (to === this.#validEnd || !isContinuation(bytes[to]));
  }
}
