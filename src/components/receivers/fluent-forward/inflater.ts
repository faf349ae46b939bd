// Inflates the gzip entries of a receiver's messages, and limits how many inflated bytes its connections hold at once:
// one message of any size, and a few small ones beside it.
import { gunzipSync } from 'node:zlib';
import { discarded } from '../../../base/addon/garbage.ts';
import { hasCode, messageOf } from '../../../base/errors.ts';
import { freeNow } from '../../../otlp/lease.ts';
import { MsgpackError } from './msgpack.ts';

const SMALL_BYTES = 4 * 1024 * 1024;
/** While another message waits, a message is held for this long. It is then freed, and inflated again later. */
const TURN_MS = 1000;
/** With a buffer this much larger than its result, zlib needs no second one, and so no copy. */
const SPARE_BYTES = 64;

export class PackedEntries {
  readonly gzip: Buffer;
  /** The inflated size is at least this. The trailer gives only the size of the last gzip member. */
  leastBytes: number;
  plain: Buffer | undefined;
  inflatedAt = 0;

  constructor(gzip: Buffer) {
    this.gzip = gzip;
    this.leastBytes = gzip.length < 4 ? 0 : gzip.readUInt32LE(gzip.length - 4);
  }
}

export class Inflater {
  readonly #maxBytes: number;
  readonly #small = new Set<PackedEntries>();
  #smallBytes = 0;
  #large: PackedEntries | undefined;
  /** The large entries that wait to be inflated, the longest wait first, each with the time that it last asked. */
  readonly #waiting = new Map<PackedEntries, number>();

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Returns undefined if the entries must wait. The result is valid until the next call for other entries. */
  inflate(entries: PackedEntries, nowMs: number): Buffer | undefined {
    if (entries.plain || this.#inflateSmall(entries, nowMs)) return entries.plain;
    // A connection that has stopped asking is waiting for room in a queue, and loses its turn here.
    for (const [other, askedAt] of this.#waiting.set(entries, nowMs)) {
      if (nowMs - askedAt < TURN_MS) break;
      this.#waiting.delete(other);
    }
    const [next] = this.#waiting.keys();
    if (next !== entries || (this.#large && nowMs - this.#large.inflatedAt < TURN_MS)) return undefined;
    if (this.#large) this.free(this.#large);
    this.#waiting.delete(entries);
    if (!this.#gunzip(entries, this.#maxBytes, nowMs))
      throw new MsgpackError(`inflated, it is longer than max_message_size, ${this.#maxBytes} bytes`);
    this.#large = entries;
    return entries.plain;
  }

  free(entries: PackedEntries): void {
    const { plain } = entries;
    this.#waiting.delete(entries);
    if (!plain) return;
    if (this.#large === entries) this.#large = undefined;
    if (this.#small.delete(entries)) this.#smallBytes -= plain.length;
    entries.plain = undefined;
    freeNow(plain);
  }

  #inflateSmall(entries: PackedEntries, nowMs: number): boolean {
    const { leastBytes } = entries;
    if (leastBytes > Math.min(SMALL_BYTES, this.#maxBytes)) return false;
    for (const other of this.#small)
      if (this.#smallBytes + leastBytes > SMALL_BYTES && nowMs - other.inflatedAt >= TURN_MS) this.free(other);
    const room = Math.min(SMALL_BYTES - this.#smallBytes, this.#maxBytes);
    if (room < Math.max(1, leastBytes) || !this.#gunzip(entries, room, nowMs, leastBytes)) return false;
    this.#waiting.delete(entries);
    this.#small.add(entries);
    this.#smallBytes += entries.leastBytes;
    return true;
  }

  /** Returns false if the result is longer than `maxBytes`. The unwritten part of its buffer takes no memory. */
  #gunzip(entries: PackedEntries, maxBytes: number, nowMs: number, expected = maxBytes): boolean {
    try {
      const chunkSize = Math.max(expected, Math.min(entries.gzip.length, maxBytes)) + SPARE_BYTES;
      entries.plain = gunzipSync(entries.gzip, { maxOutputLength: maxBytes, chunkSize });
      if (entries.plain.length > chunkSize) discarded(entries.plain.length);
      entries.leastBytes = entries.plain.length;
      entries.inflatedAt = nowMs;
      return true;
    } catch (error) {
      discarded(maxBytes);
      if (!hasCode(error, 'ERR_BUFFER_TOO_LARGE')) throw new MsgpackError(`its gzip is broken: ${messageOf(error)}`);
      entries.leastBytes = maxBytes + 1;
      return false;
    }
  }
}
