import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { addon } from './addon/addon.ts';
import { hasCode } from './errors.ts';

export const LOCK_NAME = 'lock';

export class FolderLockedError extends Error {
  constructor(folder: string) {
    super(`${folder} is in use by another Sluice process; stop that one, or give this one its own directory`);
  }
}

function listen(path: string): Promise<Server | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once('error', (error) => (hasCode(error, 'EADDRINUSE') ? resolve(undefined) : reject(error)));
    server.listen(path, () => resolve(server));
  });
}

function isAnswering(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => resolve(socket.destroy().destroyed)).once('error', () => resolve(false));
  });
}

/**
 * Takes a lock by listening on a socket that is named after the folder. Returns undefined if another process has it. On
 * Linux the name is abstract, and disappears with the process. Elsewhere a stale socket file may be left behind.
 */
async function claimName(folder: string): Promise<Server | undefined> {
  const { dev, ino } = statSync(folder, { bigint: true });
  const name = `sluice-${dev}-${ino}.lock`;
  if (process.platform === 'linux') return listen(`\0${name}`);
  const path = join(tmpdir(), name);
  if (await isAnswering(path)) return undefined;
  rmSync(path, { force: true });
  return listen(path);
}

/**
 * Locks a folder against other processes, until the returned function is called or the process ends in any way. It
 * takes two locks: `flock` also works between containers but needs the addon, and the socket works without the addon.
 */
export async function lockFolder(folder: string): Promise<() => void> {
  const fd = openSync(join(folder, LOCK_NAME), 'a', 0o600);
  const server = addon?.tryLock(fd) === 0 ? undefined : await claimName(folder);
  const unlock = (): void => {
    server?.close();
    closeSync(fd);
  };
  if (server) return unlock;
  unlock();
  throw new FolderLockedError(folder);
}
