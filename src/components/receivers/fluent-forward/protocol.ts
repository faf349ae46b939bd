// Turns messages of Fluent's Forward protocol into batches of logs, a slice at a time, and into the answers that they
// ask for.
//
//   Message       = [tag, time, record, option?]
//   Forward       = [tag, [entry...], option?]
//   PackedForward = [tag, entries one after another as str or bin, option?]; gzip of them with option.compressed

import { Packr } from 'msgpackr';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { FLUSH_BYTES, FLUSH_ITEMS } from '../../../formats/framing/batcher.ts';
import { buildSingleScopeRequest, encodeResource, encodeScope } from '../../../otlp/build/request.ts';
import { LOG_ATTRIBUTES, LOG_OBSERVED_TIME_TAG, RECORDS } from '../../../otlp/field-numbers.ts';
import { freeNow } from '../../../otlp/lease.ts';
import type { Part } from '../../../otlp/split.ts';
import { writeAttributes } from '../../../otlp/view/value.ts';
import { encoded, Writer } from '../../../otlp/writer.ts';
import { EventWriter, RecordTooLongError } from './events.ts';
import { Inflater, PackedEntries } from './inflater.ts';
import { MsgpackError, MsgpackReader } from './msgpack.ts';

/** The tag is repeated in every record, so without a limit a small message could grow into a huge amount of OTLP. */
const MAX_GROWTH = 8;
/** The limit on a tag, and on the ID of a chunk. */
const MAX_NAME_BYTES = 64 * 1024;
/** A slice also ends after this many entries that are skipped, or messages that are empty. */
const MAX_STEPS = 8 * FLUSH_ITEMS;
/** Room for the heads of a record's fields, which are written after its size was checked. */
const SPARE_BYTES = 4096;
const packr = new Packr({ useRecords: false, variableMapSize: true });

export interface ForwardSettings {
  readonly maxBytes: number;
  readonly scope: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly resource: Readonly<Record<string, string>>;
  readonly repaired: Counter;
}

interface Options {
  chunk?: string;
  compressed?: string;
  fluent_signal?: string;
}

/** A message whose entries are being converted. */
interface OpenMessage {
  readonly tag: string;
  readonly chunk: string | undefined;
  /** In Message mode, the one entry is not an array of its own. */
  readonly isSingle: boolean;
  readonly packed: PackedEntries | undefined;
  readonly entries: MsgpackReader;
  written: number;
}

/** Whole messages of one connection, and how far they have been converted. */
export class Messages {
  readonly tokens: MsgpackReader;
  readonly nowMs: number;
  open: OpenMessage | undefined;
  /** The answers to send once the batches so far are stored. */
  readonly answers: Buffer[] = [];
  /** How many entries were skipped because they were not a time and a map. */
  invalid = 0;
  /** The next record did not fit a whole slice of this size. */
  exceeds = 0;
  /** Why the rest cannot be read. That message is not answered, though its first entries may be in the batches. */
  error: Error | undefined;

  constructor(bytes: Buffer, nowMs: number) {
    this.tokens = new MsgpackReader(bytes);
    this.nowMs = nowMs;
  }

  get isDone(): boolean {
    return this.error !== undefined || (!this.open && this.tokens.at >= this.tokens.bytes.length);
  }
}

function nameOf(tokens: MsgpackReader, what: string): string {
  if (tokens.at - tokens.from > MAX_NAME_BYTES)
    throw new MsgpackError(`${what} is longer than ${MAX_NAME_BYTES} bytes`);
  return tokens.payload.toString();
}

/** Reads the next value as a message's options. A value that is neither a string nor a whole number becomes ''. */
function optionsOf(tokens: MsgpackReader): Options {
  const options: Options = {};
  if (tokens.next() !== 'map') {
    tokens.skip();
    return options;
  }
  const scalar = (): string => {
    const kind = tokens.next();
    if (kind === 'str' || kind === 'bin') return nameOf(tokens, 'an option');
    tokens.skip();
    return kind === 'int' || kind === 'uint' ? String(tokens.number) : '';
  };
  for (let left = tokens.count; left > 0; left -= 2) {
    const [key, value] = [scalar(), scalar()];
    if (key === 'chunk' || key === 'compressed' || key === 'fluent_signal') options[key] = value;
  }
  return options;
}

/** Reads past the next message. Returns undefined for a heartbeat. */
function openMessage(tokens: MsgpackReader): OpenMessage | undefined {
  if (tokens.next() === 'nil') return undefined;
  let left = tokens.count - 2;
  if (left < 0 || (tokens.next() !== 'str' && tokens.kind !== 'bin'))
    throw new MsgpackError('a message is not a tag and its events');
  const tag = nameOf(tokens, 'its tag');
  const kind = tokens.next();
  const isPacked = kind === 'str' || kind === 'bin';
  const isSingle = !isPacked && kind !== 'array';
  const from = isSingle ? tokens.start : tokens.from;
  tokens.skip();
  if (isSingle) {
    if (left-- === 0) throw new MsgpackError('its MessagePack is cut short');
    tokens.next();
    tokens.skip();
  }
  const bytes = tokens.bytes.subarray(from, tokens.at);
  const { chunk, compressed, fluent_signal: signal }: Options = left-- > 0 ? optionsOf(tokens) : {};
  for (; left > 0; left--) {
    tokens.next();
    tokens.skip();
  }
  if (Number(signal ?? 0) !== 0)
    throw new MsgpackError('it has metrics or traces, and only logs are taken: send those as OTLP');
  const isCompressed = isPacked && compressed && compressed !== 'text';
  if (isCompressed && compressed !== 'gzip')
    throw new MsgpackError(`its compression is "${compressed.slice(0, 32)}", and only gzip is taken`);
  const packed = isCompressed ? new PackedEntries(bytes) : undefined;
  return { tag, chunk, isSingle, packed, entries: new MsgpackReader(bytes), written: 0 };
}

/** One reader serves all connections of a receiver. */
export class ForwardReader {
  readonly #settings: ForwardSettings;
  readonly #out = new Writer();
  readonly #events: EventWriter;
  readonly #inflater: Inflater;
  readonly #resource: Buffer;
  readonly #scope: Buffer;
  #items = 0;
  #steps = 0;
  #tag: string | undefined;
  #nowMs = 0;
  /** The fields that all of a message's records have. */
  #common: Buffer = Buffer.alloc(0);

  constructor(settings: ForwardSettings) {
    this.#settings = settings;
    this.#events = new EventWriter(this.#out, settings.repaired);
    this.#inflater = new Inflater(settings.maxBytes);
    this.#resource = encodeResource(Object.entries(settings.resource));
    this.#scope = encodeScope(settings.scope);
  }

  /**
   * Converts the next slice, of up to about `roomBytes`. Room beyond a usual slice is used only for one record that
   * needs it. Returns no batch if a record does not fit, or if gzip entries must wait for memory. It never throws.
   */
  read(messages: Messages, roomBytes: number, nowMs: number): Part | undefined {
    const out = this.#out;
    const usual = out.bytes;
    const isLong = messages.exceeds >= FLUSH_BYTES && roomBytes > FLUSH_BYTES;
    const limit = isLong ? this.#settings.maxBytes : Math.min(roomBytes, FLUSH_BYTES);
    // A buffer that grew would be copied at each step. The part of this one that is not written takes no memory.
    if (isLong) out.bytes = Buffer.allocUnsafeSlow(limit + 2 * MAX_NAME_BYTES + SPARE_BYTES);
    this.#events.limit = limit;
    [this.#items, this.#steps] = [0, isLong ? MAX_STEPS - 1 : 0];
    try {
      while (!messages.isDone && this.#readMessage(messages, nowMs));
    } catch (error) {
      if (!(error instanceof RecordTooLongError)) messages.error = error as Error;
      else if (isLong)
        messages.error = new MsgpackError(`a record is longer as OTLP than max_message_size, ${limit} bytes`);
      else if (this.#items === 0) messages.exceeds = limit;
    }
    if (messages.error) this.drop(messages);
    const items = this.#items;
    const bytes = items > 0 ? buildSingleScopeRequest(this.#resource, this.#scope, out.bytes, out.at) : undefined;
    if (isLong) {
      freeNow(out.bytes);
      out.bytes = usual;
    }
    out.reset();
    if (bytes) messages.exceeds = 0;
    return bytes && { bytes, items };
  }

  /** Frees what the messages hold, when the rest of them will not be read. */
  drop({ open }: Messages): void {
    if (open?.packed) this.#inflater.free(open.packed);
  }

  /** Returns false if the slice ends here. */
  #readMessage(messages: Messages, nowMs: number): boolean {
    messages.open ??= openMessage(messages.tokens);
    const { open } = messages;
    if (open) {
      const { entries, packed, chunk } = open;
      const bytes = packed ? this.#inflater.inflate(packed, nowMs) : entries.bytes;
      if (!bytes) return false;
      entries.bytes = bytes;
      this.#setCommon(open.tag, messages.nowMs);
      while (entries.at < bytes.length) {
        if (this.#isFull) return false;
        if (!this.#entry(open)) messages.invalid++;
      }
      this.drop(messages);
      messages.open = undefined;
      if (chunk) messages.answers.push(Buffer.from(packr.pack({ ack: chunk })));
    }
    this.#steps++;
    return !this.#isFull;
  }

  get #isFull(): boolean {
    return this.#items >= FLUSH_ITEMS || this.#steps >= MAX_STEPS || this.#out.at >= this.#events.limit;
  }

  #setCommon(tag: string, nowMs: number): void {
    if (tag === this.#tag && nowMs === this.#nowMs) return;
    this.#tag = tag;
    this.#nowMs = nowMs;
    this.#common = encoded((writer) => {
      writeAttributes(writer, LOG_ATTRIBUTES, Object.entries({ ...this.#settings.attributes, 'fluent.tag': tag }));
      writer.byte(LOG_OBSERVED_TIME_TAG);
      writer.fixed64(BigInt(Math.floor(nowMs)) * 1_000_000n);
    });
  }

  /** Returns false if the entry is skipped. If it throws, the entry stays the next one. */
  #entry(open: OpenMessage): boolean {
    const out = this.#out;
    const { entries } = open;
    const { repaired, maxBytes } = this.#settings;
    const start = out.at;
    const entryStart = entries.at;
    const repairedBefore = repaired.value;
    this.#steps++;
    if (!open.isSingle && (entries.next() !== 'array' || entries.count !== 2)) {
      entries.skip();
      return false;
    }
    try {
      const record = out.open(RECORDS);
      if (!this.#events.write(entries)) {
        out.at = start;
        return false;
      }
      out.raw(this.#common);
      out.close(record);
    } catch (error) {
      [out.at, entries.at, repaired.value] = [start, entryStart, repairedBefore];
      throw error;
    }
    this.#items++;
    open.written += out.at - start;
    if (open.written > MAX_GROWTH * maxBytes)
      throw new MsgpackError(`its records come to more than ${MAX_GROWTH} times max_message_size`);
    return true;
  }
}
