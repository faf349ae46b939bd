// The queue of an exporter without `storage`. Its bound is the exporter's quota, which counts the bytes of payloads.
// So that this is also the memory that a backlog takes, a payload that is a view of a larger buffer is copied out.
import { lease, releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { type Payload, plainSize } from '../../otlp/payload.ts';
import { storedBytes, withBytes } from './compact-entry.ts';
import { RangeSet } from './range-set.ts';
import { type Entry, type Extent, extentOf, minus, NOTHING, plus, type Store } from './store.ts';

/** The memory that an entry takes in this store beside its payload and metadata, roughly. */
const ENTRY_BYTES = 400;
const HEADER_BYTES = 200;
/** The entries of a short queue may keep about this much alive beside their own bytes, so that few are copied. */
const SPARE_BYTES = 1024 * 1024;
/** Small payloads are packed into slabs. Node's own pool would mix them with garbage, and keep that alive. */
const SLAB_BYTES = 32 * 1024;
const MAX_PACKED_BYTES = SLAB_BYTES / 16;

function overheadOf({ metadata }: Entry): number {
  let bytes = ENTRY_BYTES;
  for (const key in metadata) bytes += HEADER_BYTES + 2 * metadata[key].length;
  return bytes;
}

export class MemoryStore implements Store {
  backlog: Extent = NOTHING;
  overheadBytes = 0;
  onChange = (): void => {};
  /** The unreleased entries by their sequence numbers, and the reverse. */
  readonly #entries = new Map<number, Entry>();
  readonly #seqs = new Map<Entry, number>();
  readonly #unread = new RangeSet();
  #nextSeq = 0;
  /** The oldest unreleased entry's number. After many deletions, a Map is slow at finding its first entry. */
  #oldestSeq = 0;
  #slab: Buffer | undefined;
  #slabUsed = 0;

  get oldestAt(): number | undefined {
    return this.#entries.get(this.#oldestSeq)?.enqueuedAt;
  }

  get hasUnread(): boolean {
    return this.#unread.edges.length > 0;
  }

  append(entry: Entry, done: () => void): void {
    // The entry stays the same object, since a sender that waits for its result is found by it.
    (entry as { payload: Payload }).payload = this.#hold(entry.payload);
    const seq = this.#nextSeq++;
    this.#entries.set(seq, entry);
    this.#seqs.set(entry, seq);
    this.#unread.add(seq, seq + 1);
    this.backlog = plus(this.backlog, extentOf(entry));
    this.overheadBytes += overheadOf(entry);
    done();
    this.onChange();
  }

  async probe(): Promise<boolean> {
    return true;
  }

  next(): Entry | undefined {
    return this.hasUnread ? this.#take(this.#unread.edges[0]) : undefined;
  }

  nextNewest(since: number): Entry | undefined {
    if (!this.hasUnread) return undefined;
    const { edges } = this.#unread;
    const seq = edges[edges.length - 1] - 1;
    return (this.#entries.get(seq) as Entry).enqueuedAt >= since ? this.#take(seq) : undefined;
  }

  putBack(entry: Entry): void {
    const seq = this.#seqs.get(entry);
    if (seq !== undefined && !this.#unread.has(seq)) this.#unread.add(seq, seq + 1);
  }

  release(entry: Entry): void {
    const seq = this.#seqs.get(entry);
    if (seq === undefined) return;
    if (this.#unread.has(seq)) this.#take(seq);
    this.#entries.delete(seq);
    this.#seqs.delete(entry);
    while (this.#oldestSeq < this.#nextSeq && !this.#entries.has(this.#oldestSeq)) this.#oldestSeq++;
    this.backlog = minus(this.backlog, extentOf(entry));
    this.overheadBytes -= overheadOf(entry);
    releaseBuffer(entry.payload);
  }

  rewind(): void {
    for (const entry of this.#entries.values()) this.putBack(entry);
  }

  async close(): Promise<void> {}

  async destroy(): Promise<void> {}

  #take(seq: number): Entry | undefined {
    this.#unread.delete(seq, seq + 1);
    return this.#entries.get(seq);
  }

  /** Returns the payload or a copy of it, with a reference counted for this store. */
  #hold(payload: Payload): Payload {
    const stored = storedBytes(payload);
    const wasteBytes = stored.buffer.byteLength - plainSize(payload);
    if (wasteBytes <= stored.length / 16 || wasteBytes * (this.backlog.entries + 1) <= SPARE_BYTES) {
      retainBuffer(payload);
      return payload;
    }
    const copy = this.#allocate(stored.length);
    copy.set(stored);
    return withBytes(payload, copy);
  }

  #allocate(bytes: number): Buffer {
    if (bytes > MAX_PACKED_BYTES) {
      const own = Buffer.allocUnsafeSlow(bytes);
      lease(own);
      return own;
    }
    if (!this.#slab || this.#slabUsed + bytes > SLAB_BYTES) {
      this.#slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      this.#slabUsed = 0;
    }
    this.#slabUsed += bytes;
    return this.#slab.subarray(this.#slabUsed - bytes, this.#slabUsed);
  }
}
