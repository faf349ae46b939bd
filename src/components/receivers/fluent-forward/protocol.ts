// Turns messages of Fluent's Forward protocol into batches of logs, and into the answers that they ask for.
//
//   Message       = [tag, time, record, option?]
//   Forward       = [tag, [entry...], option?]
//   PackedForward = [tag, entries one after another as str or bin, option?]; gzip of them with option.compressed

import { gunzipSync } from 'node:zlib';
import { Packr } from 'msgpackr';
import { hasCode, messageOf } from '../../../base/errors.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { FLUSH_BYTES, FLUSH_ITEMS } from '../../../formats/framing/batcher.ts';
import { buildSingleScopeRequest, encodeResource, encodeScope } from '../../../otlp/build/request.ts';
import { LOG_ATTRIBUTES, LOG_OBSERVED_TIME_TAG, RECORDS } from '../../../otlp/field-numbers.ts';
import { writeAttributes } from '../../../otlp/view/value.ts';
import { encoded, Writer } from '../../../otlp/writer.ts';
import { EventWriter } from './events.ts';
import { MsgpackError, MsgpackReader } from './msgpack.ts';

/** The tag is repeated in every record, so without a limit a small message could grow into a huge amount of OTLP. */
const MAX_GROWTH = 8;
const packr = new Packr({ useRecords: false, variableMapSize: true });

export interface ForwardSettings {
  readonly maxBytes: number;
  readonly scope: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly resource: Readonly<Record<string, string>>;
  readonly repaired: Counter;
}

export interface ForwardResult {
  readonly batches: { readonly bytes: Buffer; readonly items: number }[];
  /** How many entries were skipped because they were not a time and a map. */
  readonly invalid: number;
  /** The answer to send once the batches are stored. */
  readonly answer: Buffer | undefined;
}

/** Reads a message's options. A value that is neither a string nor a whole number becomes ''. */
function optionsOf(tokens: MsgpackReader): Map<string, string> {
  const options = new Map<string, string>();
  if (tokens.at === tokens.bytes.length || tokens.next() !== 'map') return options;
  const scalar = (): string => {
    const kind = tokens.next();
    tokens.skip();
    return kind === 'str' || kind === 'bin'
      ? tokens.payload.toString()
      : kind === 'int' || kind === 'uint'
        ? String(tokens.number)
        : '';
  };
  for (let left = tokens.count; left > 0; left -= 2) options.set(scalar(), scalar());
  return options;
}

/** Small messages share a batch, so call `take` only after all messages in a chunk of the stream were read. */
export class ForwardReader {
  readonly #settings: ForwardSettings;
  readonly #out = new Writer();
  readonly #events: EventWriter;
  readonly #resource: Buffer;
  readonly #scope: Buffer;
  #batches: ForwardResult['batches'] = [];
  #answers: Buffer[] = [];
  #items = 0;
  #invalid = 0;
  #written = 0;
  #tag: string | undefined;
  #nowMs = 0;
  /** The fields that all of a message's records have. */
  #common: Buffer = Buffer.alloc(0);

  constructor(settings: ForwardSettings) {
    this.#settings = settings;
    this.#events = new EventWriter(this.#out, settings.repaired);
    this.#resource = encodeResource(Object.entries(settings.resource));
    this.#scope = encodeScope(settings.scope);
  }

  /** When it throws a MsgpackError, the message is not answered, though its first entries may be in the batches. */
  read(message: Buffer, nowMs: number): void {
    const tokens = new MsgpackReader(message);
    // A heartbeat.
    if (tokens.next() === 'nil') return;
    const length = tokens.count;
    if (length < 2 || (tokens.next() !== 'str' && tokens.kind !== 'bin'))
      throw new MsgpackError('a message is not a tag and its events');
    this.#setCommon(tokens.payload.toString(), nowMs);
    const second = tokens.at;
    const kind = tokens.next();
    const isMessage = kind !== 'array' && kind !== 'str' && kind !== 'bin';
    const { from, at, count } = tokens;
    tokens.skip();
    if (isMessage) {
      tokens.next();
      tokens.skip();
    }
    const options = optionsOf(tokens);
    if (Number(options.get('fluent_signal') ?? 0) !== 0)
      throw new MsgpackError('it has metrics or traces, and only logs are taken: send those as OTLP');
    if (isMessage) this.#event(new MsgpackReader(message, second));
    else if (kind === 'array') this.#entries(new MsgpackReader(message, at), count);
    else
      this.#entries(new MsgpackReader(this.#unpacked(message.subarray(from, at), options.get('compressed'))), Infinity);
    const chunk = options.get('chunk');
    if (chunk) this.#answers.push(Buffer.from(packr.pack({ ack: chunk })));
  }

  take(): ForwardResult {
    this.#endBatch();
    const answer = this.#answers.length > 0 ? Buffer.concat(this.#answers) : undefined;
    const result = { batches: this.#batches, invalid: this.#invalid, answer };
    this.#batches = [];
    this.#answers = [];
    this.#invalid = 0;
    this.#written = 0;
    return result;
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

  #unpacked(bytes: Buffer, compression = 'text'): Buffer {
    const { maxBytes } = this.#settings;
    if (compression === 'text' || compression === '') return bytes;
    if (compression !== 'gzip')
      throw new MsgpackError(`its compression is "${compression.slice(0, 32)}", and only gzip is taken`);
    try {
      return gunzipSync(bytes, { maxOutputLength: maxBytes });
    } catch (error) {
      const isLong = hasCode(error, 'ERR_BUFFER_TOO_LARGE');
      throw new MsgpackError(
        isLong
          ? `inflated, it is longer than max_message_size, ${maxBytes} bytes`
          : `its gzip is broken: ${messageOf(error)}`,
      );
    }
  }

  #entries(tokens: MsgpackReader, count: number): void {
    for (let left = count; left > 0 && tokens.at < tokens.bytes.length; left--) {
      if (tokens.next() === 'array' && tokens.count === 2) this.#event(tokens);
      else {
        tokens.skip();
        this.#invalid++;
      }
    }
  }

  #event(tokens: MsgpackReader): void {
    const out = this.#out;
    const start = out.at;
    let isValid = false;
    try {
      const record = out.open(RECORDS);
      isValid = this.#events.write(tokens);
      out.raw(this.#common);
      out.close(record);
    } finally {
      if (!isValid) out.at = start;
    }
    if (!isValid) this.#invalid++;
    else if (++this.#items >= FLUSH_ITEMS || out.at >= FLUSH_BYTES) this.#endBatch();
    if (this.#written > MAX_GROWTH * this.#settings.maxBytes)
      throw new MsgpackError(`its records come to more than ${MAX_GROWTH} times max_message_size`);
  }

  #endBatch(): void {
    const out = this.#out;
    if (this.#items > 0) {
      const bytes = buildSingleScopeRequest(this.#resource, this.#scope, out.bytes, out.at);
      this.#batches.push({ bytes, items: this.#items });
    }
    this.#written += out.at;
    this.#items = 0;
    out.reset();
  }
}
