// Saves the damaged bytes of a segment in the log's `damaged` folder.
import { join } from 'node:path';
import { type FileSystem, withFile } from '../../base/file-system.ts';

export const DAMAGED_FOLDER = 'damaged';
const MAX_FILES = 16;
const MAX_FILE_BYTES = 16 * 1024 * 1024;

export interface DamagedSpan {
  readonly segment: string;
  readonly from: number;
  readonly to: number;
}

/** Keeps a copy of damaged bytes for a person to look at, if the disk allows. Returns the copy's path. */
export async function saveDamagedBytes(fs: FileSystem, folder: string, span: DamagedSpan): Promise<string | undefined> {
  const damaged = join(folder, DAMAGED_FOLDER);
  const path = join(damaged, `${span.segment}.${span.from}`);
  try {
    const bytes = Buffer.alloc(Math.min(span.to - span.from, MAX_FILE_BYTES));
    const length = await withFile(fs.open(join(folder, span.segment), 'read'), (file) => file.read(bytes, span.from));
    if (length === 0) return undefined;
    fs.makeFolder(damaged);
    for (const old of fs
      .list(damaged)
      .sort()
      .slice(0, 1 - MAX_FILES))
      await fs.remove(join(damaged, old));
    await withFile(fs.open(path, 'create'), (file) => file.write([bytes.subarray(0, length)], 0));
    return path;
  } catch {
    return undefined;
  }
}
