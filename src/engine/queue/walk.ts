// Reads a whole log without opening it for writing, for `sluice queue` and the live page.
import type { FileSystem } from '../../base/file-system.ts';
import { readCheckpoint } from './checkpoint.ts';
import { type EntryOrHole, type Hole, isHole, LogReader } from './log-reader.ts';
import type { Survey } from './recovery.ts';

const CHUNK_BYTES = 1024 * 1024;

/** A running gateway deletes what it has delivered, which leaves a hole in an older survey. */
async function isDeliveredSince(fs: FileSystem, folder: string, { from, to }: Hole): Promise<boolean> {
  const saved = await readCheckpoint(fs, folder);
  // A parking log's whole folder goes once it is drained.
  if (!saved) return fs.list(folder).length === 0;
  saved.released.add(0, saved.oldest.entries);
  return saved.released.covers(from.entries, to.entries);
}

/** A log's unreleased entries and its damage, in order. It only reads, so it is safe beside a running gateway. */
export async function* walk(fs: FileSystem, folder: string, log: Survey): AsyncGenerator<EntryOrHole> {
  const { segments, oldest, end, released } = log;
  const reader = new LogReader(fs, folder, segments, oldest);
  while (reader.position.entries < end.entries) {
    for (const found of await reader.read(end, CHUNK_BYTES)) {
      const isLeft = isHole(found)
        ? !released.covers(found.from.entries, found.to.entries) && !(await isDeliveredSince(fs, folder, found))
        : !released.has(found.before.entries) && found.before.entries < end.entries;
      if (isLeft) yield found;
    }
  }
}
