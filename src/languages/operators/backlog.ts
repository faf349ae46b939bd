// Paces a chain of operators. Operators can make far more than they are given, and a stream's sender cannot be refused.
// So when too much output is not stored yet, the rest of a stream's input waits here, and is run one slice in each turn
// of the event loop, as storing makes room.

import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import type { AckHandle, AllowAnswer } from '../../otlp/ack-handle.ts';
import { STEP_BYTES } from '../../otlp/build/steps.ts';
import { unavailable } from '../../otlp/refusal.ts';
import { streamOf } from './entry.ts';
import type { EntryReader } from './entry-reader.ts';
import { addTo } from './totals.ts';

/** The output that all streams together may have waiting to be stored. */
const MAX_UNSTORED_BYTES = 8 * 1024 * 1024;
/** Past that limit, a stream with no output waiting may still make a slice of this size, so that none is starved. */
const LEAST_SLICE_BYTES = 64 * 1024;
/** The limit when the receiver stops, and nothing can wait any longer. */
const MAX_UNSTORED_BYTES_AT_STOP = 32 * 1024 * 1024;
const STOPPED = unavailable('the receiver stopped while the output of its operators had no room');

/** Output that was passed on under one acknowledgement. */
interface Unstored {
  readonly ack: AckHandle;
  /** The stream that waits for it before it makes more. */
  stream: unknown;
  bytes: number;
}

const NO_STREAM = Symbol('no stream');

/** Runs the next entries of `reader` until they have made `maxBytes`, and sends them under a new acknowledgement. */
type RunSlice = (reader: EntryReader, maxBytes: number) => void;

export class Backlog {
  readonly #clock: Clock;
  readonly #runSlice: RunSlice;
  /** By stream. The stream that was served last is at the end. */
  readonly #waiting = new Map<unknown, Fifo<{ reader: EntryReader; allowAnswer: AllowAnswer }>>();
  readonly #unstoredByStream = new Map<unknown, number>();
  #unstoredBytes = 0;
  #latest: Unstored | undefined;
  #timer: Timer | undefined;

  constructor(clock: Clock, runSlice: RunSlice) {
    this.#clock = clock;
    this.#runSlice = runSlice;
  }

  /** The size of the slice that a new input of the stream may make now. If it is 0, the input must wait. */
  roomOf(stream: unknown): number {
    return this.#waiting.has(stream) ? 0 : this.#room(stream);
  }

  /** Whether some of the acknowledgement's input is next in its stream, and has not been run yet. */
  holds(ack: AckHandle): boolean {
    const inputs = this.#waiting.get(streamOf(ack));
    const reader = inputs?.peek()?.reader;
    return reader?.input.ack === ack && !reader.isDone;
  }

  /** Counts output until `ack` settles. */
  sent(stream: unknown, ack: AckHandle, bytes: number): void {
    if (this.#latest?.ack !== ack) {
      const output: Unstored = { ack, stream, bytes: 0 };
      this.#latest = output;
      ack.onSettled(() => this.#count(output, -output.bytes));
    }
    this.#count(this.#latest, bytes);
  }

  /** Keeps the rest of an input, whose sender is not answered before it has been run. */
  add(reader: EntryReader): void {
    const { ack } = reader.input;
    const latest = this.#latest;
    // Output under the input's own acknowledgement settles only after this input, so the input must not wait for it.
    if (latest?.ack === ack) {
      const { bytes } = latest;
      this.#count(latest, -bytes);
      latest.stream = NO_STREAM;
      this.#count(latest, bytes);
    }
    const inputs = this.#waiting.get(streamOf(ack)) ?? new Fifo();
    inputs.push({ reader, allowAnswer: ack.deferAnswer() });
    this.#waiting.set(streamOf(ack), inputs);
    this.#runSoon();
  }

  /** Runs all that waits, for a receiver that stops. It refuses what has no room even so. */
  flush(): void {
    for (const [stream, inputs] of [...this.#waiting]) {
      while (inputs.length > 0 && this.#unstoredBytes < MAX_UNSTORED_BYTES_AT_STOP) this.#serve(stream, STEP_BYTES);
      this.#waiting.delete(stream);
      for (const { allowAnswer } of inputs.takeAll()) allowAnswer(STOPPED);
    }
  }

  #room(stream: unknown): number {
    if (this.#unstoredBytes < MAX_UNSTORED_BYTES) return STEP_BYTES;
    return this.#unstoredByStream.has(stream) ? 0 : LEAST_SLICE_BYTES;
  }

  #count(output: Unstored, change: number): void {
    output.bytes += change;
    this.#unstoredBytes += change;
    addTo(this.#unstoredByStream, output.stream, change);
    if (change < 0) this.#runSoon();
  }

  #runSoon(): void {
    if (this.#waiting.size > 0) this.#timer ??= this.#clock.after(0, () => this.#runOne());
  }

  #runOne(): void {
    this.#timer = undefined;
    for (const stream of this.#waiting.keys()) {
      const room = this.#room(stream);
      if (room === 0) continue;
      this.#serve(stream, room);
      this.#runSoon();
      return;
    }
  }

  #serve(stream: unknown, room: number): void {
    const inputs = this.#waiting.get(stream);
    const next = inputs?.peek();
    if (!inputs || !next) return;
    this.#runSlice(next.reader, room);
    if (next.reader.isDone) inputs.shift();
    this.#waiting.delete(stream);
    if (inputs.length > 0) this.#waiting.set(stream, inputs);
    if (next.reader.isDone) next.allowAnswer();
  }
}
