// Makes the storage directory if the config allows that, and locks it against other processes.
import { accessSync, constants, existsSync, mkdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../../base/errors.ts';
import { describeFileError } from '../../../base/file-error.ts';
import type { FileSystem } from '../../../base/file-system.ts';
import { FolderLockedError, LOCK_NAME, lockFolder } from '../../../base/folder-lock.ts';
import type { Logger } from '../../../base/telemetry/log.ts';
import type { Config } from './definition.ts';

const RETRY_MS = 50;
const CHECK_EVERY_MS = 500;

/** Creates a directory one level at a time, since each new level must be synced into its parent. */
async function makeDurably(path: string, mode: number, fs: FileSystem): Promise<void> {
  if (existsSync(path)) return;
  await makeDurably(dirname(path), mode, fs);
  mkdirSync(path, { mode });
  await fs.syncFolder(dirname(path));
}

/** Makes sure that the directory can be written, and locks it. Returns a function that unlocks it. */
async function claimDirectory(root: string, config: Config, fs: FileSystem): Promise<() => void> {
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

/** Undefined when the lock file is missing. While it is open, no other file can have its number. */
const lockInode = (root: string): bigint | undefined =>
  ignoring(['ENOENT', 'ENOTDIR'], () => statSync(join(root, LOCK_NAME), { bigint: true }).ino);

/** Claims the directory, and claims it again whenever it or its lock is deleted. Returns a function that lets go. */
export async function holdDirectory(
  root: string,
  config: Config,
  fs: FileSystem,
  log: Logger,
): Promise<() => Promise<void>> {
  let unlock: (() => void) | undefined = await claimDirectory(root, config, fs);
  let inode = lockInode(root);
  let checking: Promise<void> | undefined;
  let lastError: string | undefined;

  async function check(): Promise<void> {
    try {
      if (unlock && lockInode(root) === inode) return;
      unlock?.();
      unlock = undefined;
      unlock = await claimDirectory(root, { ...config, create_directory: true, timeout: 0 }, fs);
      [inode, lastError] = [lockInode(root), undefined];
      log.warn('The storage directory or its lock was deleted while in use, and is made again', { directory: root });
    } catch (error) {
      const { message } = error as Error;
      if (message !== lastError)
        log.error('The storage directory cannot be locked, and will be tried again', { error: message });
      lastError = message;
    }
  }

  const timer = setInterval(() => {
    checking ??= check().finally(() => {
      checking = undefined;
    });
  }, CHECK_EVERY_MS).unref();
  return async () => {
    clearInterval(timer);
    await checking;
    unlock?.();
  };
}
