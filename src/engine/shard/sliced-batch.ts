// One large batch on its way through a chain of components, a slice at a time and under its one acknowledgement.
import { type Batch, type Consumer, derive, type SliceHandle, type SliceRun } from '../../otlp/batch.ts';
import { encodeExcerpt } from '../../otlp/group.ts';
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { RefusalError, tooLarge } from '../../otlp/refusal.ts';
import type { Slice } from '../../otlp/slices.ts';
import { viewLimits } from '../../otlp/view/allowance.ts';
import { Gather } from './gather.ts';

/** Each slice repeats its resource, scope and metric. All copies may take this many times a view's limit. */
const MAX_REPEAT_FACTOR = 16;
const TOO_MUCH_REPEATED = tooLarge(
  'a very large resource, scope or metric has too many records to process; send fewer records with it, or raise ' +
    'service::sharding::max_request_memory_mib',
);
/** A queue reads each output back in one piece, so one output must stay well below what a whole request may take. */
const MAX_OUTPUT_FACTOR = 2;
const TOO_MUCH_OUTPUT = tooLarge(
  'processing makes the request too large to be passed on; send smaller requests, or raise ' +
    'service::sharding::max_request_memory_mib',
);

class SliceInWork implements SliceHandle {
  readonly run: SlicedBatch;
  readonly cut: Slice;
  readonly bytes: Buffer;
  /** The outputs that the request has been charged for. Several pipelines may get the same one. */
  readonly charged = new Set<Buffer>();
  readonly #owned: Uint8Array[] = [];
  readonly #done: () => void;
  #holds = 0;

  constructor(run: SlicedBatch, cut: Slice, done: () => void) {
    this.run = run;
    this.cut = cut;
    this.#done = done;
    this.bytes = encodeExcerpt(cut);
    if (this.bytes !== cut.children) this.own(this.bytes);
  }

  get resourceGroup(): object | undefined {
    return this.cut.envelopes[0];
  }

  deferAdmission(): () => void {
    let isDeferred = true;
    this.#holds++;
    return () => {
      if (!isDeferred) return;
      isDeferred = false;
      if (--this.#holds > 0) return;
      for (const bytes of this.#owned.splice(0)) releaseBuffer(bytes);
      this.#done();
    };
  }

  own(bytes: Uint8Array): void {
    lease(bytes);
    this.#owned.push(bytes);
  }
}

const isSameList = (a: readonly unknown[], b: readonly unknown[]): boolean =>
  a.length === b.length && a.every((each, index) => each === b[index]);

/** Its caller keeps the batch's acknowledgement from being admitted, from the first slice until after `end`. */
export class SlicedBatch implements SliceRun {
  readonly whole: Batch;
  readonly #slices: Slice[] = [];
  readonly #gathers = new Map<Consumer, Gather>();
  readonly #endListeners: (() => void)[] = [];
  #repeatedBytes = 0;
  #peakBytes = 0;
  /** What was charged for pieces of output. The joined outputs take their place, and so use this up first. */
  #credit = 0;

  constructor(whole: Batch) {
    this.whole = whole;
  }

  /** Gives `consumer` the next slice. Calls `done` when no component is working on it any more, which may be later. */
  send(cut: Slice, consumer: Consumer, done: () => void): void {
    const { signal, metadata, ack } = this.whole;
    const slice = new SliceInWork(this, cut, done);
    const leave = slice.deferAdmission();
    try {
      this.#slices.push(cut);
      this.#repeatedBytes += slice.bytes.length - cut.children.length;
      if (this.#repeatedBytes > viewLimits.maxBytes * MAX_REPEAT_FACTOR) throw new RefusalError(TOO_MUCH_REPEATED);
      consumer.consume({ signal, bytes: slice.bytes, items: cut.items, metadata, ack, slice });
    } finally {
      leave();
    }
  }

  onEnd(listener: () => void): void {
    this.#endListeners.push(listener);
  }

  chargePeak(bytes: number): void {
    if (bytes <= this.#peakBytes) return;
    this.whole.ack.charge(bytes - this.#peakBytes);
    this.#peakBytes = bytes;
  }

  /** Keeps what was made of a slice, to give it to `consumer` together with the rest. */
  gather(consumer: Consumer, { bytes, items }: Batch, slice: SliceInWork): void {
    const changed = bytes === slice.bytes ? undefined : bytes;
    if (changed && !slice.charged.has(changed)) {
      this.whole.ack.charge(changed.length);
      slice.charged.add(changed);
      this.#credit += changed.length;
    }
    const gather = this.#gathers.get(consumer) ?? new Gather();
    this.#gathers.set(consumer, gather);
    gather.add(slice.cut, changed, items);
    if (gather.changedBytes > viewLimits.maxBytes * MAX_OUTPUT_FACTOR) throw new RefusalError(TOO_MUCH_OUTPUT);
  }

  /** Passes on the joined outputs, unless the batch was refused. */
  end(): void {
    const { ack } = this.whole;
    const joined: [Gather, Batch][] = [];
    try {
      for (const listener of this.#endListeners) if (!ack.refusal) listener();
      for (const [consumer, gather] of this.#gathers) {
        if (ack.refusal) return;
        const batch = joined.find(([other]) => isSameList(other.added, gather.added))?.[1] ?? this.#join(gather);
        joined.push([gather, batch]);
        consumer.consume(batch);
      }
    } finally {
      for (const gather of this.#gathers.values()) gather.release();
    }
  }

  #join(gather: Gather): Batch {
    const whole = this.whole;
    // If nothing changed, the batch goes on as it came, with its gzip fragment.
    if (isSameList(gather.added, this.#slices)) return whole;
    const { size } = gather;
    whole.ack.charge(Math.max(0, size - this.#credit));
    this.#credit = Math.max(0, this.#credit - size);
    const bytes = gather.encode();
    lease(bytes);
    whole.ack.onSettled(() => queueMicrotask(() => releaseBuffer(bytes)));
    return derive(whole, bytes, gather.items);
  }
}

/** Wraps a consumer that must get whole batches. What is made of slices reaches it joined, after the last slice. */
export function gathered(consumer: Consumer): Consumer {
  return {
    consume(batch) {
      const slice = batch.slice as SliceInWork | undefined;
      if (slice) slice.run.gather(consumer, batch, slice);
      else consumer.consume(batch);
    },
  };
}
