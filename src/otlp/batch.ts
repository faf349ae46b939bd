import { lease, release } from './lease.ts';
import type { GzipFragment } from './payload.ts';
import { isRetryable, type Refusal } from './refusal.ts';
import type { Signal } from './signal.ts';

/** Request headers, by lower-case name. */
export type Metadata = Readonly<Record<string, string>>;
export const NO_METADATA: Metadata = Object.freeze(Object.create(null));

/** What flows through a pipeline. Its bytes are shared with other pipelines and queues: never write to them. */
export interface Batch {
  readonly signal: Signal;
  /** A valid OTLP export request. */
  readonly bytes: Buffer;
  /** Log records, spans or data points. */
  readonly items: number;
  readonly metadata: Metadata;
  readonly ack: Ack;
  /** The same bytes as they arrived compressed. */
  readonly fragment?: GzipFragment;
}

/** A batch with other contents, which answers to the same sender. */
export function derive(batch: Batch, bytes: Buffer, items: number): Batch {
  if (bytes === batch.bytes) return batch;
  return { signal: batch.signal, bytes, items, metadata: batch.metadata, ack: batch.ack };
}

export interface Consumer {
  /** Returns at once. To go on later, use the batch's `ack`; to refuse, throw a RefusalError or call `ack.fail`. */
  consume(batch: Batch): void;
}

/** A way out of the graph: an exporter's queue, or another thread. */
export interface Exit {
  /** Whether requests wait for room here instead of being refused. */
  readonly blocks: boolean;
  /** Claims room, or says why there is none. */
  reserve(batch: Batch): Refusal | undefined;
  unreserve(batch: Batch): void;
  /** Uses the reservation. It holds the batch's `ack` until the batch is stored. */
  write(batch: Batch): void;
  /** The batch was turned away, by this exit or by another that its request needed. */
  refused(batch: Batch): void;
}

export interface Staged {
  readonly exit: Exit;
  readonly batch: Batch;
}

/** Gives an acknowledgement's staged batches to all their exits or to none, then releases it once. */
export interface Admitter {
  admit(ack: Ack, staged: readonly Staged[]): void;
}

/** At a full queue: a request is refused, a stream waits, and a part of an admitted request goes in regardless. */
export type Pressure = 'refuse' | 'wait' | 'force';

/**
 * The counted acknowledgement that follows one request, or one chunk of a stream, through every split and copy.
 *
 * It has two phases. While the data is in the graph (between `enter` and `leave`), exporters only `stage` it. When
 * the last component leaves, all staged batches are admitted together or not at all, so a full exporter never makes
 * a client's retry pile duplicates into the others. It settles, exactly once, when every hold is released.
 *
 * - A component that finishes later but soon (a look-up) calls `enter`, and `leave` after passing its output on.
 * - A component that keeps records for long (`recombine`) calls `hold`, and `release` once its output is stored.
 */
export class Ack {
  pressure: Pressure;
  /** Waiting acknowledgements with the same `order` are admitted first come, first served. */
  readonly order: unknown;
  /** Set by a source that can read on without this: called when only what `recombine` keeps is not stored yet. */
  eased: (() => void) | undefined = undefined;
  /** Which component a refusal is counted against: see `suspect`. */
  culprit: unknown;
  readonly #admitter: Admitter;
  #settled: ((refusal: Refusal | undefined) => void) | undefined;
  #holds = 0;
  #inGraph = 0;
  #staged: Staged[] = [];
  #owned: Uint8Array[] = [];
  #refusal: Refusal | undefined;

  constructor(
    admitter: Admitter,
    settled: (refusal: Refusal | undefined) => void,
    pressure: Pressure = 'refuse',
    order?: unknown,
  ) {
    this.#admitter = admitter;
    this.#settled = settled;
    this.pressure = pressure;
    this.order = order ?? this;
  }

  /** Set once anything has refused the data. */
  get refusal(): Refusal | undefined {
    return this.#refusal;
  }

  /** Names who has the data now. The last one named before a refusal is its `culprit`. */
  suspect(who: unknown): void {
    if (!this.#refusal) this.culprit = who;
  }

  hold(): void {
    this.#holds++;
  }

  release(refusal?: Refusal): void {
    if (refusal) this.fail(refusal);
    if (--this.#holds > 0) return;
    const settled = this.#settled;
    if (!settled || this.#holds < 0) throw new Error('an acknowledgement was released more often than it was held');
    this.#settled = undefined;
    settled(this.#refusal);
    for (const bytes of this.#owned.splice(0)) release(bytes);
  }

  /** A retryable refusal wins over a final one, since a retry can lose nothing. */
  fail(refusal: Refusal): void {
    if (!this.#refusal || (isRetryable(refusal) && !isRetryable(this.#refusal))) this.#refusal = refusal;
  }

  enter(): void {
    if (this.#inGraph++ === 0) this.hold();
  }

  leave(): void {
    if (--this.#inGraph > 0) return;
    const staged = this.#staged;
    this.#staged = [];
    this.#admitter.admit(this, staged);
  }

  /** Only between `enter` and `leave`. */
  stage(exit: Exit, batch: Batch): void {
    this.#staged.push({ exit, batch });
  }

  /** Frees a receiver's new buffer once this has settled and the queues are done with it (lease.ts). */
  own(bytes: Uint8Array): void {
    lease(bytes);
    this.#owned.push(bytes);
  }

  /** Also tells `listener` how it settled. */
  onSettled(listener: (refusal: Refusal | undefined) => void): void {
    const earlier = this.#settled;
    this.#settled = (refusal) => {
      listener(refusal);
      earlier?.(refusal);
    };
  }
}
