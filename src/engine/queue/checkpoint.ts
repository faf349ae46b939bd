// The file `checkpoint`: two slots of 16 KiB, written in place so that draining needs no free space. The valid slot
// with the higher generation counts. Writes go to one slot until a sync, so the other is always whole.
//
//   0 u32 CRC32C of the rest of what is used   4 u32 version   8 u64 generation
//  16 the position of the oldest unreleased entry: u64 entries, items and bytes before it
//  40 the position up to which the log was synced, likewise
//  64 u32 count of edges, then u32 edges: ranges of released entries, counted from the oldest
import { join } from 'node:path';
import { crc32c } from '../../base/addon/crc32c.ts';
import { type File, type FileSystem, withFile } from '../../base/file-system.ts';
import { FORMAT_VERSION, NewerFormatError, readExtent, readU64, writeExtent, writeU64 } from './format.ts';
import { RangeSet } from './range-set.ts';
import type { Extent } from './store.ts';

export const CHECKPOINT_NAME = 'checkpoint';
const SLOT_BYTES = 16 * 1024;
const EDGES_AT = 68;
/** Ranges past this are left out, which costs duplicates after a crash and nothing else. */
export const MAX_EDGES = 4000;

export interface Progress {
  readonly oldest: Extent;
  readonly end: Extent;
  /** Released entries after `oldest`. */
  readonly released: RangeSet;
}

export interface SavedProgress extends Progress {
  readonly generation: number;
  readonly slot: number;
}

function encode(progress: Progress, generation: number): Buffer {
  const base = progress.oldest.entries;
  const edges = progress.released.edges.slice(0, MAX_EDGES);
  const bytes = Buffer.allocUnsafe(EDGES_AT + edges.length * 4);
  bytes.writeUInt32LE(FORMAT_VERSION, 4);
  writeU64(bytes, generation, 8);
  writeExtent(bytes, progress.oldest, 16);
  writeExtent(bytes, progress.end, 40);
  bytes.writeUInt32LE(edges.length, 64);
  for (let i = 0; i < edges.length; i++) bytes.writeUInt32LE(Math.min(edges[i] - base, 2 ** 32 - 1), EDGES_AT + i * 4);
  bytes.writeUInt32LE(crc32c(bytes.subarray(4), 0), 0);
  return bytes;
}

function decode(path: string, file: Buffer, slot: number): SavedProgress | undefined {
  const bytes = file.subarray(slot * SLOT_BYTES);
  const count = bytes.readUInt32LE(64);
  if (count > MAX_EDGES || bytes.readUInt32LE(0) !== crc32c(bytes.subarray(4, EDGES_AT + count * 4), 0))
    return undefined;
  if (bytes.readUInt32LE(4) > FORMAT_VERSION) throw new NewerFormatError(path, bytes.readUInt32LE(4));
  const oldest = readExtent(bytes, 16);
  const released = new RangeSet();
  for (let i = 0; i < count; i++) released.edges.push(oldest.entries + bytes.readUInt32LE(EDGES_AT + i * 4));
  return { oldest, end: readExtent(bytes, 40), released, generation: readU64(bytes, 8), slot };
}

/** Undefined when it is missing, unreadable or damaged. */
export async function readCheckpoint(fs: FileSystem, folder: string): Promise<SavedProgress | undefined> {
  const path = join(folder, CHECKPOINT_NAME);
  const bytes = Buffer.alloc(2 * SLOT_BYTES);
  try {
    await withFile(fs.open(path, 'read'), (file) => file.read(bytes, 0));
  } catch {
    return undefined;
  }
  const [first, second] = [decode(path, bytes, 0), decode(path, bytes, 1)];
  return first && second ? (first.generation > second.generation ? first : second) : (first ?? second);
}

export class CheckpointWriter {
  readonly #open: () => File;
  /** Undefined while the log is idle. */
  #file: File | undefined;
  #generation: number;
  #slot: number;

  private constructor(open: () => File, saved: SavedProgress | undefined) {
    this.#open = open;
    this.#generation = saved?.generation ?? 0;
    this.#slot = saved ? 1 - saved.slot : 0;
  }

  /** With nothing `saved`, the file is made anew and synced, so that no older claim can come back. */
  static async open(fs: FileSystem, folder: string, saved: SavedProgress | undefined): Promise<CheckpointWriter> {
    const path = join(folder, CHECKPOINT_NAME);
    await withFile(fs.open(path, saved ? 'update' : 'create'), (file) => {
      if (file.size() < 2 * SLOT_BYTES) file.write([Buffer.alloc(2 * SLOT_BYTES - file.size())], file.size());
      return file.sync();
    });
    return new CheckpointWriter(() => fs.open(path, 'update'), saved);
  }

  write(progress: Progress): void {
    this.#file ??= this.#open();
    this.#file.write([encode(progress, ++this.#generation)], this.#slot * SLOT_BYTES);
  }

  /** Makes the last write durable. */
  async sync(): Promise<void> {
    // The sync takes the descriptor over, so that `close` cannot close it during the call.
    const file = this.#file ?? this.#open();
    this.#file = undefined;
    const written = this.#slot;
    this.#slot = 1 - written;
    try {
      await withFile(file, () => file.sync());
    } catch (error) {
      // The other slot is still the last one that was synced, so later writes must keep off it.
      this.#slot = written;
      throw error;
    }
  }

  /** A later write opens the file again. */
  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
