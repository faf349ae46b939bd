// Makes the storage directory if the config allows that, and locks it against other processes.
import { accessSync, constants, existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeFileError } from '../../../base/file-error.ts';
import type { FileSystem } from '../../../base/file-system.ts';
import { FolderLockedError, lockFolder } from '../../../base/folder-lock.ts';
import type { Config } from './definition.ts';

const RETRY_MS = 50;

/** Creates a directory one level at a time, since each new level must be synced into its parent. */
async function makeDurably(path: string, mode: number, fs: FileSystem): Promise<void> {
  if (existsSync(path)) return;
  await makeDurably(dirname(path), mode, fs);
  mkdirSync(path, { mode });
  await fs.syncFolder(dirname(path));
}

/** Makes sure that the directory can be written, and locks it. Returns a function that unlocks it. */
export async function claimDirectory(root: string, config: Config, fs: FileSystem): Promise<() => void> {
  if (!config.create_directory && !existsSync(root))
    throw new Error(`the directory ${root} does not exist; make it, or set create_directory: true`);
  for (let waitedMs = 0; ; waitedMs += RETRY_MS) {
    try {
      await makeDurably(root, config.directory_permissions, fs);
      accessSync(root, constants.W_OK);
      return await lockFolder(root);
    } catch (error) {
      if (!(error instanceof FolderLockedError))
        throw new Error(`cannot write to the directory ${root}: ${describeFileError(error)}`);
      if (waitedMs >= config.timeout) throw error;
    }
    await sleep(RETRY_MS);
  }
}
