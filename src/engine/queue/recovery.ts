// Finds where a log starts and ends, reading only its first and last records. Damage in between is found on the way.
//
//   What is found                                      Taken for     Result
//   no valid checkpoint                                damage        start at the first record: duplicates, no loss
//   bad bytes at the end, past the synced position     a torn write  cut off; they were never acknowledged
//   a hole past the synced position, in the last sync  a torn write  stepped over in silence
//   records missing before the synced position         damage        the reader saves the bytes and counts the loss
import { join } from 'node:path';
import { type FileSystem, withFile } from '../../base/file-system.ts';
import { type Progress, readCheckpoint, type SavedProgress } from './checkpoint.ts';
import { saveDamagedBytes } from './damage.ts';
import { SEGMENT_HEADER_BYTES, type Segment, segmentsAmong } from './format.ts';
import { RangeSet } from './range-set.ts';
import { readSegment } from './segment-reader.ts';
import { type Extent, extentOf, NOTHING, plus } from './store.ts';

export interface Survey extends Progress {
  readonly segments: Segment[];
  readonly saved: SavedProgress | undefined;
  /** The offset after the last segment's last good record. */
  readonly goodBytes: number;
  /** Whether synced records are missing at the end. */
  readonly isTailDamaged: boolean;
}

interface Tail {
  readonly end: Extent | undefined;
  readonly goodBytes: number;
  /** Sequence numbers that are missing from the last group commit, which may never have been synced. */
  readonly holes: [number, number][];
}

async function readTail(fs: FileSystem, folder: string, segments: Segment[], index: number): Promise<Tail> {
  let end: Extent | undefined;
  let goodBytes = SEGMENT_HEADER_BYTES;
  let holes: [number, number][] = [];
  for await (const { entry, to, isFirstOfSync } of readSegment(fs, folder, segments, index)) {
    const expected = end?.entries ?? segments[index].firstSeq;
    if (entry.before.entries < expected) continue;
    // A sync's first record is written only after the sync before it has succeeded.
    if (isFirstOfSync) holes = [];
    else if (entry.before.entries > expected) holes.push([expected, entry.before.entries]);
    end = plus(entry.before, extentOf(entry));
    goodBytes = to;
  }
  return { end, goodBytes, holes };
}

async function findStart(fs: FileSystem, folder: string, segments: Segment[], end: Extent): Promise<Extent> {
  const entries = segments[0]?.firstSeq ?? end.entries;
  for (let index = 0; index < segments.length; index++) {
    for await (const { entry } of readSegment(fs, folder, segments, index)) return { ...entry.before, entries };
  }
  return { ...end, entries };
}

/** Finds a log's segments, start and end. It only reads, so it is safe beside a running gateway. */
export async function survey(fs: FileSystem, folder: string): Promise<Survey> {
  const saved = await readCheckpoint(fs, folder);
  const segments = segmentsAmong(fs.list(folder));
  const last = segments.length - 1;
  const tail = last >= 0 ? await readTail(fs, folder, segments, last) : { end: undefined, goodBytes: 0, holes: [] };

  let found = tail.end;
  for (let index = last - 1; !found && index >= 0; index--) found = (await readTail(fs, folder, segments, index)).end;
  found ??= saved?.oldest ?? NOTHING;
  const isTailDamaged = saved !== undefined && saved.end.entries > found.entries;
  // The remains of a failed write can have the number of the last entry, but not its totals.
  let end = saved && saved.end.entries >= found.entries ? saved.end : found;
  if (last >= 0 && segments[last].firstSeq > end.entries) end = { ...end, entries: segments[last].firstSeq };

  const released = saved?.released ?? new RangeSet();
  for (const [from, to] of tail.holes) if (from >= (saved?.end.entries ?? 0)) released.add(from, to);
  const oldest = saved?.oldest ?? (await findStart(fs, folder, segments, end));
  return { segments, saved, oldest, end, released, goodBytes: tail.goodBytes, isTailDamaged };
}

/** Cuts a torn tail, and syncs what a killed process may have left unsynced. Returns how many bytes it cut. */
export async function repairTail(fs: FileSystem, folder: string, log: Survey): Promise<number> {
  const last = log.segments.at(-1);
  if (!last) return 0;
  return withFile(fs.open(join(folder, last.name), 'update'), async (file) => {
    const torn = log.isTailDamaged ? 0 : Math.max(0, file.size() - log.goodBytes);
    // Without a checkpoint, torn and damaged look alike.
    if (torn > 0 && !log.saved)
      await saveDamagedBytes(fs, folder, { segment: last.name, from: log.goodBytes, to: file.size() });
    if (torn > 0) file.truncate(log.goodBytes);
    await file.sync();
    return torn;
  });
}
