// The engine's side of an acknowledgement. Components see only the `AckHandle` part of it.

import type { AckHandle, AckOptions, AllowAnswer, Pressure } from '../../otlp/ack-handle.ts';
import type { Batch } from '../../otlp/batch.ts';
import { bufferCheck } from '../../otlp/buffer-check.ts';
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { isRetryable, type Refusal, RefusalError, refusalOf, tooLarge } from '../../otlp/refusal.ts';

const USED_AFTER_SETTLING = 'an acknowledgement was used after it had settled; call deferAnswer to keep it open';
export const SENT_TOO_LATE =
  'a batch was passed on after its request was admitted; call deferAdmission before consume returns, or use withAck';

const needsTooMuch = (maxBytes: number): Refusal =>
  tooLarge(
    `the request needs more than ${maxBytes / 2 ** 20} MiB of memory once it is inflated and processed; send smaller ` +
      'requests, or raise service::sharding::max_request_memory_mib',
  );

type Listener = (refusal: Refusal | undefined) => void;

/** Where a batch leaves this thread's graph: an exporter's queue, or another thread. */
export interface AdmissionTarget {
  /** Whether requests wait for room here instead of being refused. */
  readonly blocks: boolean;
  /** Claims room, or says why there is none. */
  reserve(batch: Batch): Refusal | undefined;
  unreserve(batch: Batch): void;
  /** Uses the reservation. It holds the batch's `ack` until the batch is stored. */
  write(batch: Batch): void;
  /** Counts a batch that was refused, by this target or by another one that its request needed. */
  refused(batch: Batch): void;
}

/** A batch that has reached the end of the graph, and waits for the rest of its request. */
export interface Staged {
  readonly target: AdmissionTarget;
  readonly batch: Batch;
}

/** Gives an acknowledgement's staged batches to all their targets or to none, then releases it once. */
export interface Admitter {
  /** The most that one acknowledgement may charge. Left out: no limit. */
  readonly maxRequestBytes?: number;
  admit(ack: Ack, staged: readonly Staged[]): void;
}

/** Is told all that an acknowledgement has been charged so far. It may throw a RefusalError. */
export interface ChargeWatcher {
  onCharge(total: number): void;
}

/**
 * The counted acknowledgement of one request, or of one chunk of a stream.
 *
 * It has two phases. While the data is in the graph (between `enter` and `leave`), exporters only `stage` it. When
 * the last component leaves, all staged batches are admitted together or not at all, so a full exporter never makes
 * a client's retry pile duplicates into the others. It settles, exactly once, when every hold is released.
 */
export class Ack implements AckHandle {
  pressure: Pressure;
  readonly order: unknown;
  onPartlyStored: (() => void) | undefined = undefined;
  /** Which component a refusal is counted against: see `handledBy`. */
  refusedBy: unknown;
  /** The memory of the bytes as they came from the sender. The listener's budget counts it, so `own` does not. */
  received: ArrayBufferLike | undefined = undefined;
  watcher: ChargeWatcher | undefined = undefined;
  /** A request may reach its receiver's output as many batches. The first one counts the request, and sets this. */
  isCounted = false;
  readonly #admitter: Admitter;
  #charged = 0;
  #settled: Listener | undefined;
  /** They are called from the last to the first, and before `#settled`. */
  readonly #listeners: Listener[] = [];
  #isSettled = false;
  #hasLeftGraph = false;
  #holds = 0;
  #inGraph = 0;
  #staged: Staged[] = [];
  #owned: Uint8Array[] = [];
  #refusal: Refusal | undefined;
  #reasonsToWait: Set<() => Refusal | undefined> | undefined;

  constructor(admitter: Admitter, settled: Listener, pressure: Pressure = 'refuse', order?: unknown) {
    this.#admitter = admitter;
    this.#settled = settled;
    this.pressure = pressure;
    this.order = order ?? this;
  }

  get refusal(): Refusal | undefined {
    return this.#refusal;
  }

  /** Whether the request has gone to admission. No further batch may join it then, or it would not be all or none. */
  get hasLeftGraph(): boolean {
    return this.#hasLeftGraph;
  }

  get isSettled(): boolean {
    return this.#isSettled;
  }

  /** Why a component wants this stream's data to wait just now, if one does. */
  get reasonToWait(): Refusal | undefined {
    if (this.pressure !== 'wait' || !this.#reasonsToWait) return undefined;
    for (const reason of this.#reasonsToWait) {
      const refusal = reason();
      if (refusal) return refusal;
    }
    return undefined;
  }

  /** Names the component that has the data. The last one named before a refusal becomes `refusedBy`. */
  handledBy(who: unknown): void {
    if (!this.#refusal) this.refusedBy = who;
  }

  /** Keeps the acknowledgement from settling until a matching `release`. */
  hold(): void {
    if (this.#isSettled) throw new Error(USED_AFTER_SETTLING);
    this.#holds++;
  }

  release(refusal?: Refusal): void {
    if (refusal) this.fail(refusal);
    if (--this.#holds > 0) return;
    const settled = this.#settled;
    if (!settled || this.#holds < 0) throw new Error('an acknowledgement was released more often than it was held');
    this.#settled = undefined;
    this.#isSettled = true;
    const result = this.#refusal;
    for (let i = this.#listeners.length; i > 0; i--) (this.#listeners.pop() as Listener)(result);
    settled(result);
    for (const bytes of this.#owned.splice(0)) releaseBuffer(bytes);
  }

  /** A retryable refusal wins over a final one, since a retry can lose nothing. */
  fail(refusal: Refusal): void {
    if (this.#isSettled && bufferCheck) throw new Error(USED_AFTER_SETTLING);
    if (!this.#refusal || (isRetryable(refusal) && !isRetryable(this.#refusal))) this.#refusal = refusal;
  }

  /** Keeps its batches from being admitted until a matching `leave`. */
  enter(): void {
    if (this.#inGraph === 0) this.hold();
    this.#inGraph++;
  }

  leave(): void {
    if (--this.#inGraph > 0) return;
    const staged = this.#staged;
    this.#staged = [];
    this.#hasLeftGraph = true;
    this.#admitter.admit(this, staged);
  }

  /** Adds a batch to those that are admitted together. Call it only between `enter` and `leave`. */
  stage(target: AdmissionTarget, batch: Batch): void {
    this.#staged.push({ target, batch });
  }

  deferAdmission(): () => void {
    if (this.#hasLeftGraph) throw new Error(SENT_TOO_LATE);
    let isDeferred = true;
    this.enter();
    return () => {
      if (!isDeferred) return;
      isDeferred = false;
      this.leave();
    };
  }

  deferAnswer(): AllowAnswer {
    let isDeferred = true;
    this.hold();
    return (refusal) => {
      if (!isDeferred) return;
      isDeferred = false;
      this.release(refusal);
    };
  }

  waitWhile(reason: () => Refusal | undefined): void {
    this.#reasonsToWait ??= new Set();
    this.#reasonsToWait.add(reason);
  }

  own(bytes: Uint8Array): void {
    const memory = bytes.buffer;
    const isCharged = memory === this.#owned.at(-1)?.buffer;
    lease(bytes);
    this.#owned.push(bytes);
    if (memory === this.received) return;
    // A small buffer is a slice of Node's pool, which it shares with others.
    if (memory.byteLength <= Buffer.poolSize) this.charge(bytes.length);
    else if (!isCharged) this.charge(memory.byteLength);
  }

  get roomBytes(): number {
    return Math.max(0, this.#maxBytes - this.#charged);
  }

  charge(bytes: number): void {
    if (bytes > this.roomBytes) throw new RefusalError(needsTooMuch(this.#maxBytes));
    this.#charged += bytes;
    if (!this.#isSettled) this.watcher?.onCharge(this.#charged);
  }

  get #maxBytes(): number {
    return this.#admitter?.maxRequestBytes ?? Number.POSITIVE_INFINITY;
  }

  onSettled(listener: Listener): void {
    if (!this.#isSettled) this.#listeners.push(listener);
    else if (bufferCheck) throw new Error(USED_AFTER_SETTLING);
  }
}

/** Only the engine makes acknowledgements, so every batch's handle is a whole `Ack`. */
export const ackOf = (batch: Batch): Ack => batch.ack as Ack;

/** Implements `WithAck`: runs `send` under a new acknowledgement, whose batches go to `admitter`. */
export function withAck(admitter: Admitter, options: AckOptions, send: (ack: Ack) => void): Ack {
  const ack = new Ack(admitter, options.settled, options.pressure, options.order);
  ack.onPartlyStored = options.onPartlyStored;
  ack.enter();
  try {
    send(ack);
  } catch (error) {
    ack.fail(refusalOf(error));
  }
  ack.leave();
  return ack;
}
