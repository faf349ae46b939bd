// The file system interface that the queue uses, and its implementation on the real disk.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { hasCode, ignoring } from './errors.ts';

export interface File {
  size(): number;
  /** Whether the file has lost its name since it was opened. */
  isDeleted(): boolean;
  /** Fills `into` unless the file ends first, and returns how many bytes it read. */
  read(into: Buffer, position: number): Promise<number>;
  /** Writes all the chunks, or throws, possibly after a partial write. Nothing is durable before `sync`. */
  write(chunks: readonly Buffer[], position: number): void;
  truncate(size: number): void;
  sync(): Promise<void>;
  close(): void;
}

/** Every disk operation that the queue uses. The simulation supplies a disk that loses and tears unsynced writes. */
export interface FileSystem {
  /** Returns an empty list if the folder is missing. */
  list(folder: string): string[];
  /** Creates a folder, but not its parents. It is not an error if the folder exists. */
  makeFolder(path: string): void;
  /** Makes the folder's entries durable. */
  syncFolder(path: string): Promise<void>;
  /** `create` also empties a file that exists. */
  open(path: string, mode: 'read' | 'update' | 'create'): File;
  rename(from: string, to: string): void;
  /** It is not an error if the file is missing. */
  remove(path: string): Promise<void>;
  /** Removes the folder if it is empty, and otherwise does nothing. */
  removeFolder(path: string): void;
}

export const isDiskFull = (error: unknown): boolean => hasCode(error, 'ENOSPC', 'EDQUOT');

/** Runs `job` on the file, and then closes the file. */
export async function withFile<T>(file: File, job: (file: File) => Promise<T> | T): Promise<T> {
  try {
    return await job(file);
  } finally {
    file.close();
  }
}

const read = promisify(fs.read);
const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);
const FLAGS = { read: 'r', update: 'r+', create: 'w+' } as const;

/** Writes synchronously. A write to the page cache takes less time than passing it to another thread would. */
export function writeAll(fd: number, chunks: readonly Buffer[], position: number | undefined): void {
  let written = fs.writevSync(fd, chunks, position);
  let offset = 0;
  for (const chunk of chunks) {
    // A short write means that the disk is full. Writing the rest raises the error that says so.
    while (written < offset + chunk.length) {
      const at = position === undefined ? null : position + written;
      written += fs.writeSync(fd, chunk, written - offset, offset + chunk.length - written, at);
    }
    offset += chunk.length;
  }
}

/**
 * The real disk. Only the owner can read its files. With `syncs` off, data survives a process crash but not a power
 * cut.
 */
export function realFileSystem(syncs: boolean): FileSystem {
  return {
    list: (folder) => ignoring(['ENOENT', 'ENOTDIR'], () => fs.readdirSync(folder)) ?? [],
    makeFolder: (path) => ignoring(['EEXIST'], () => fs.mkdirSync(path, { mode: 0o700 })),
    rename: fs.renameSync,
    remove: (path) => fs.promises.rm(path, { force: true }),
    removeFolder: (path) => ignoring(['ENOENT', 'ENOTEMPTY'], () => fs.rmdirSync(path)),
    async syncFolder(path) {
      if (!syncs) return;
      const fd = fs.openSync(path, 'r');
      await fsync(fd).finally(() => fs.closeSync(fd));
    },
    open(path, mode) {
      const fd = fs.openSync(path, FLAGS[mode], 0o600);
      return {
        size: () => fs.fstatSync(fd).size,
        // The name is checked too, in case a file system does not count links.
        isDeleted: () => fs.fstatSync(fd).nlink === 0 && !fs.existsSync(path),
        async read(into, position) {
          let filled = 0;
          while (filled < into.length) {
            const { bytesRead } = await read(fd, into, filled, into.length - filled, position + filled);
            if (bytesRead === 0) break;
            filled += bytesRead;
          }
          return filled;
        },
        write: (chunks, position) => writeAll(fd, chunks, position),
        truncate: (size) => fs.ftruncateSync(fd, size),
        sync: syncs ? () => fdatasync(fd) : () => Promise.resolve(),
        // `sync` has already reported any of these errors.
        close: () => ignoring(['EIO', 'ENOSPC', 'EDQUOT'], () => fs.closeSync(fd)),
      };
    },
  };
}
