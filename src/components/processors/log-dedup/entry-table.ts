// A hash table whose keys and values are bytes in large chunks. It makes no object for an entry, so its size is its
// real memory: the same entries in a Map would take several times as much, and the garbage collector would add more.
import { randomInt } from 'node:crypto';
import { hashBytes } from '../../../otlp/keys.ts';

export const CHUNK_BYTES = 256 * 1024;
/** Entries begin at multiples of this. An entry's address counts such steps, so that it fits 32 bits. */
const STEP = 8;
const STEPS_PER_CHUNK = CHUNK_BYTES / STEP;
/** An entry is its hash and two lengths (u32 each), a link (u32), three doubles, its key and its value. */
const AT = { hash: 0, keyLength: 4, valueLength: 8, link: 12, numbers: 16, key: 40 };
/** A table is at most half full, and holds its old slots too while it grows. */
const SLOT_BYTES_PER_ENTRY = 16;

/** The address of no entry. */
export const NONE = 0;

/** Chunks that are free to be used again. Left to the garbage collector, they would be freed much later. */
export type SpareChunks = Buffer[];

export class EntryTable {
  /** The memory that it holds, apart from the unused end of its last chunk. */
  bytes = 0;
  /** Senders choose the keys, so they must not be able to tell which ones collide. */
  readonly #seed = randomInt(2 ** 31);
  readonly #spare: SpareChunks;
  /** The first is never used, so that no entry has the address `NONE`. */
  readonly #chunks: (Buffer | undefined)[] = [undefined];
  /** For each chunk: how many of its entries are not removed, and its share of `bytes`. */
  readonly #live = [0];
  readonly #bytesOfChunk = [0];
  #end = CHUNK_BYTES;
  #slots = new Uint32Array(64);
  #size = 0;

  constructor(spare: SpareChunks) {
    this.#spare = spare;
  }

  /** The address of the entry whose key is the first `length` bytes of `key`, or NONE. */
  find(key: Buffer, length: number): number {
    const hash = hashBytes(key, 0, length, this.#seed);
    const mask = this.#slots.length - 1;
    for (let slot = hash & mask; this.#slots[slot] !== NONE; slot = (slot + 1) & mask) {
      const entry = this.#slots[slot];
      if (this.#word(entry, AT.hash) !== hash || this.#word(entry, AT.keyLength) !== length) continue;
      const from = offsetOf(entry) + AT.key;
      if (key.compare(this.#chunkOf(entry), from, from + length, 0, length) === 0) return entry;
    }
    return NONE;
  }

  /** Adds an entry whose key is new, with its link and numbers at 0, and returns its address. */
  add(key: Buffer, length: number, value: Buffer): number {
    const entry = this.#allocate(Math.ceil((AT.key + length + value.length) / STEP) * STEP);
    const [chunk, at] = [this.#chunkOf(entry), offsetOf(entry)];
    chunk.fill(0, at + AT.link, at + AT.key);
    chunk.writeUInt32LE(hashBytes(key, 0, length, this.#seed), at + AT.hash);
    chunk.writeUInt32LE(length, at + AT.keyLength);
    chunk.writeUInt32LE(value.length, at + AT.valueLength);
    key.copy(chunk, at + AT.key, 0, length);
    value.copy(chunk, at + AT.key + length);
    if (++this.#size * 2 > this.#slots.length) {
      const old = this.#slots;
      this.#slots = new Uint32Array(old.length * 2);
      for (const each of old) if (each !== NONE) this.#place(each);
    }
    this.#place(entry);
    return entry;
  }

  /** It points into the table, and so lasts until the entry is removed. */
  valueAt(entry: number): Buffer {
    const from = offsetOf(entry) + AT.key + this.#word(entry, AT.keyLength);
    return this.#chunkOf(entry).subarray(from, from + this.#word(entry, AT.valueLength));
  }

  /** The address of another entry, with which the caller can make a list. */
  linkOf(entry: number): number {
    return this.#word(entry, AT.link);
  }

  setLink(entry: number, other: number): void {
    this.#chunkOf(entry).writeUInt32LE(other, offsetOf(entry) + AT.link);
  }

  /** Each entry has three numbers for the caller's use. */
  number(entry: number, index: number): number {
    return this.#chunkOf(entry).readDoubleLE(offsetOf(entry) + AT.numbers + index * 8);
  }

  setNumber(entry: number, index: number, value: number): void {
    this.#chunkOf(entry).writeDoubleLE(value, offsetOf(entry) + AT.numbers + index * 8);
  }

  /** For emptying the table: after the first call, nothing may be found or added. */
  remove(entry: number): void {
    const index = Math.floor(entry / STEPS_PER_CHUNK);
    if (this.#slots.length > 0) this.#slots = new Uint32Array(0);
    if (--this.#live[index] > 0) return;
    const chunk = this.#chunks[index] as Buffer;
    if (chunk.length === CHUNK_BYTES) this.#spare.push(chunk);
    this.#chunks[index] = undefined;
    this.bytes -= this.#bytesOfChunk[index];
  }

  /** An entry that is larger than a chunk gets a larger one to itself. */
  #allocate(size: number): number {
    if (this.#end + size > CHUNK_BYTES) {
      if (this.#chunks.length > 1) this.#count(Math.max(0, CHUNK_BYTES - this.#end));
      const spare = size <= CHUNK_BYTES ? this.#spare.pop() : undefined;
      this.#chunks.push(spare ?? Buffer.allocUnsafeSlow(Math.max(size, CHUNK_BYTES)));
      this.#live.push(0);
      this.#bytesOfChunk.push(0);
      this.#end = 0;
    }
    const index = this.#chunks.length - 1;
    const entry = index * STEPS_PER_CHUNK + this.#end / STEP;
    this.#end += size;
    this.#live[index]++;
    this.#count(size + SLOT_BYTES_PER_ENTRY);
    return entry;
  }

  #count(bytes: number): void {
    this.#bytesOfChunk[this.#chunks.length - 1] += bytes;
    this.bytes += bytes;
  }

  #place(entry: number): void {
    const mask = this.#slots.length - 1;
    let slot = this.#word(entry, AT.hash) & mask;
    while (this.#slots[slot] !== NONE) slot = (slot + 1) & mask;
    this.#slots[slot] = entry;
  }

  #chunkOf(entry: number): Buffer {
    return this.#chunks[Math.floor(entry / STEPS_PER_CHUNK)] as Buffer;
  }

  #word(entry: number, field: number): number {
    return this.#chunkOf(entry).readUInt32LE(offsetOf(entry) + field);
  }
}

const offsetOf = (entry: number): number => (entry % STEPS_PER_CHUNK) * STEP;
