// One file on disk, whatever its name is now. Its descriptor outlives a rename or a deletion.
import { type BigIntStats, closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip, gunzipSync } from 'node:zlib';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b, 0x08]);
/** Room for a gzip header and a block's code tables, before the first byte of text. */
const GZIP_LEAD_BYTES = 2048;
const PACKED_CHUNK_BYTES = 64 * 1024;
export const CHUNK_BYTES = 256 * 1024;

export const idOf = (stats: BigIntStats): string => `${stats.dev}:${stats.ino}`;

export class FollowedFile {
  readonly id: string;
  readonly foundAt: number;
  path: string;
  stats: BigIntStats;
  changedAt: number;
  /** Whether the file has changed since the tracker last checked its identity. */
  isChanged = true;
  /** The time since which the globs no longer match the file. */
  lostAt: number | undefined;
  isGzip = false;
  #fd: number | undefined;

  constructor(path: string, stats: BigIntStats, now: number) {
    this.id = idOf(stats);
    this.path = path;
    this.stats = stats;
    this.foundAt = now;
    this.changedAt = now;
  }

  get size(): number {
    return Number(this.stats.size);
  }

  get isOpen(): boolean {
    return this.#fd !== undefined;
  }

  /** Updates the file's size and times from `stats`, or else from its descriptor. */
  refresh(now: number, stats = fstatSync(this.open(), { bigint: true })): void {
    if (stats.size !== this.stats.size || stats.mtimeNs !== this.stats.mtimeNs) {
      this.isChanged = true;
      this.changedAt = now;
    }
    this.stats = stats;
  }

  open(): number {
    if (this.#fd !== undefined) return this.#fd;
    const fd = openSync(this.path, 'r');
    if (idOf(fstatSync(fd, { bigint: true })) !== this.id) {
      closeSync(fd);
      throw Object.assign(new Error('another file has its name now'), { code: 'ENOENT' });
    }
    this.#fd = fd;
    return fd;
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  /** Returns fewer than `length` bytes at the end of the file. */
  read(position: number, length: number, into: Buffer = Buffer.allocUnsafe(length)): Buffer {
    return into.subarray(0, readSync(this.open(), into, 0, length, position));
  }

  /** Returns the first bytes of the file's text, and sets `isGzip`. */
  head(length: number, mayBeGzip: boolean): Buffer {
    const bytes = this.read(0, length + GZIP_LEAD_BYTES);
    this.isGzip = mayBeGzip && bytes.subarray(0, 3).equals(GZIP_MAGIC.subarray(0, bytes.length));
    const text = this.isGzip ? gunzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH }) : bytes;
    return Buffer.from(text.subarray(0, length));
  }

  /** The text of the gzip members from `from` to `to`. Unless `mayBeCut`, an unfinished one throws Z_BUF_ERROR. */
  inflate(from: number, to: number, mayBeCut: boolean): AsyncIterable<Buffer> {
    const finishFlush = mayBeCut ? constants.Z_SYNC_FLUSH : constants.Z_FINISH;
    const gunzip = createGunzip({ chunkSize: CHUNK_BYTES, finishFlush });
    return pipeline(Readable.from(this.#chunks(from, to), { objectMode: false }), gunzip, () => {});
  }

  *#chunks(from: number, to: number): Generator<Buffer> {
    for (let at = from; at < to; at += PACKED_CHUNK_BYTES) yield this.read(at, Math.min(PACKED_CHUNK_BYTES, to - at));
  }
}
