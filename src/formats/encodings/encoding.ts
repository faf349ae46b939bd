// How telemetry is written into a Kafka message, an object or a file, and read back.

import type { Counter } from '../../base/telemetry/metrics.ts';
import type { Lifecycle } from '../../contract/lifecycle.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Signal } from '../../otlp/signal.ts';

export interface ReadSink {
  /** A valid request. Once it and all before it are stored, reading may resume at `offset`. */
  batch(bytes: Buffer, items: number, offset: number): void;
  /** Reports input that was skipped. Reading continues after it. */
  invalid(reason: string): void;
  /** Counts the strings in which invalid UTF-8 was replaced. */
  readonly repaired: Counter;
}

export interface ReaderOptions {
  readonly signal: Signal;
  readonly sink: ReadSink;
  /** A longer line of text goes on in further records. */
  readonly maxLineBytes: number;
  /** The limit for input that cannot be split: a JSON value, or one resource's protobuf. A larger one is invalid. */
  readonly maxValueBytes: number;
  /** The most records in one batch, for encodings that read records one by one. */
  readonly maxItems: number;
  /** The first chunk is at this offset, from an earlier `batch`. `head` is the stream's first bytes. */
  readonly resumption?: { readonly offset: number; readonly head: Buffer };
}

export interface Reader {
  /** Reads the next chunk. The reader may keep the chunk or pass it on in a batch, so the caller must not reuse it. */
  write(chunk: Buffer): void;
  /** Ends the stream. The reader is then ready for another one. */
  end(): void;
}

/** An extension that provides `encoding`, or one that is built in. */
export interface Encoding extends Lifecycle {
  readonly signals: readonly Signal[];
  encode(signal: Signal, request: Buffer): Buffer;
  /** Set if the encoding makes each record a message of its own. */
  encodeEach?(request: Buffer): Buffer[];
  /** Whether it writes the resource again with each record. */
  readonly repeatsResource?: boolean;
  reader(options: ReaderOptions): Reader;
}

/** A batch is passed on once it has this many bytes. */
export const FLUSH_BYTES = 1024 * 1024;

export function checkSupportsSignal(encoding: Encoding, name: string, signal: Signal): Encoding {
  if (!encoding.signals.includes(signal)) throw new Error(`the encoding ${name} cannot hold ${signal}`);
  return encoding;
}

/** The outcome for an exporter whose encoding cannot hold the signal, or undefined if it can. */
export function unsupportedSignalOutcome(encoding: Encoding | undefined, signal: Signal): Outcome | undefined {
  if (!encoding || encoding.signals.includes(signal)) return undefined;
  return { kind: 'rejected', blame: 'request', reason: `its encoding cannot hold ${signal}` };
}
