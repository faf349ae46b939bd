// The unread entries that the disk logs of one thread keep in memory, under one limit. All of them are on disk too, so
// any can be dropped, at the cost of a read.
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { releaseBuffer } from '../../otlp/lease.ts';
import { storedBytes } from './compact-entry.ts';
import { type PlacedEntry, seqOf } from './unread-runs.ts';

const CACHE_BYTES = 8 * 1024 * 1024;
/** The memory of a cached entry's objects, roughly. */
const ENTRY_BYTES = 768;
const HEADER_BYTES = 64;
/** How long a reserved entry stays, even past the limit. */
const RESERVE_MS = 500;

function objectBytes(metadata: Metadata): number {
  if (metadata === NO_METADATA) return ENTRY_BYTES;
  let bytes = ENTRY_BYTES + 2 * HEADER_BYTES;
  for (const name in metadata) bytes += HEADER_BYTES + metadata[name].length;
  return bytes;
}

/** One log's cached entries, by sequence number. Only the cache changes it. */
export type CachedEntries = Map<number, PlacedEntry>;

/** Entries in the order of their arrival. Each buffer that they keep alive is counted once, at its whole size. */
class Tier {
  bytes = 0;
  readonly owners = new Map<PlacedEntry, CachedEntries>();
  readonly #users = new Map<ArrayBufferLike, number>();

  add(placed: PlacedEntry, owner: CachedEntries): void {
    const { buffer } = storedBytes(placed.entry.payload);
    const users = this.#users.get(buffer) ?? 0;
    this.#users.set(buffer, users + 1);
    this.owners.set(placed, owner);
    this.bytes += objectBytes(placed.entry.metadata) + (users === 0 ? buffer.byteLength : 0);
  }

  delete(placed: PlacedEntry): boolean {
    if (!this.owners.delete(placed)) return false;
    const { buffer } = storedBytes(placed.entry.payload);
    const users = (this.#users.get(buffer) ?? 1) - 1;
    if (users > 0) this.#users.set(buffer, users);
    else this.#users.delete(buffer);
    this.bytes -= objectBytes(placed.entry.metadata) + (users === 0 ? buffer.byteLength : 0);
    return true;
  }
}

export class EntryCache {
  /** The logs that are reading a backlog from disk. */
  readonly readers = new Set<unknown>();
  readonly #limitBytes: number;
  // Each tier can always have half of the limit, so that a flood of appends cannot push out what was read ahead.
  readonly #appended = new Tier();
  readonly #read = new Tier();
  /** The entries that `trim` must not drop, each with the time at which that ends. */
  readonly #reserved = new Map<PlacedEntry, number>();
  #lastPutBack: PlacedEntry | undefined;

  constructor(limitBytes = CACHE_BYTES) {
    this.#limitBytes = limitBytes;
  }

  get bytes(): number {
    return this.#appended.bytes + this.#read.bytes;
  }

  /** How much a log should read at once. A reader has up to two such chunks in the cache. */
  chunkBytes(mostBytes: number): number {
    const share = this.#limitBytes / 4 / Math.max(1, this.readers.size);
    return Math.ceil(Math.min(mostBytes, Math.max(mostBytes / 4, share)));
  }

  /** Takes over the caller's reference to the payload. The limit is applied later, by `trim`. */
  add(owner: CachedEntries, placed: PlacedEntry, origin: 'appended' | 'read'): void {
    owner.set(seqOf(placed.from), placed);
    (origin === 'appended' ? this.#appended : this.#read).add(placed, owner);
  }

  /** Keeps an entry that a reader waits for. One that is larger than the cache would otherwise be read for ever. */
  reserve(placed: PlacedEntry, now: number): void {
    this.#reserved.set(placed, now + RESERVE_MS);
  }

  /** As `add`. The last entry that was put back is reserved, since a reader may look at it in every turn. */
  putBack(owner: CachedEntries, placed: PlacedEntry, now: number): void {
    if (this.#lastPutBack) this.#reserved.delete(this.#lastPutBack);
    this.#lastPutBack = placed;
    this.add(owner, placed, 'read');
    this.reserve(placed, now);
  }

  /** Gives the reference to the payload back to the caller. */
  take(owner: CachedEntries, placed: PlacedEntry): void {
    owner.delete(seqOf(placed.from));
    if (!this.#appended.delete(placed)) this.#read.delete(placed);
    if (this.#reserved.size > 0) this.#reserved.delete(placed);
    if (placed === this.#lastPutBack) this.#lastPutBack = undefined;
  }

  dropAll(owner: CachedEntries): void {
    for (const placed of owner.values()) this.#drop(owner, placed);
  }

  /** Drops the entries that came first, until the rest fit. */
  trim(now: number): void {
    this.#trimTier(this.#appended, this.#limitBytes / 2, now);
    this.#trimTier(this.#read, 0, now);
  }

  #trimTier(tier: Tier, keptBytes: number, now: number): void {
    if (this.bytes <= this.#limitBytes) return;
    for (const [placed, owner] of tier.owners) {
      if (this.bytes <= this.#limitBytes || tier.bytes <= keptBytes) return;
      if ((this.#reserved.get(placed) ?? 0) <= now) this.#drop(owner, placed);
    }
  }

  #drop(owner: CachedEntries, placed: PlacedEntry): void {
    this.take(owner, placed);
    releaseBuffer(placed.entry.payload);
  }
}
