// Keeps a component's state as one file for each key, under state/<component ID>/. A file is replaced by a rename, so a
// crash leaves either the old value or the new one.

import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../../base/errors.ts';
import { type FileSystem, withFile } from '../../../base/file-system.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import type { State } from '../../../contract/runtime.ts';

const MAX_NAME_BYTES = 200;

function fileName(key: string): string {
  const name = encodeURIComponent(key);
  return name.length <= MAX_NAME_BYTES ? name : createHash('sha256').update(key).digest('hex');
}

export function fileState(fs: FileSystem, root: string, owner: string): State {
  const parent = join(root, 'state');
  const folder = join(parent, fileName(owner));
  let isMade = false;
  const calls = new SerialQueue();

  async function read(path: string): Promise<Buffer | undefined> {
    const file = ignoring(['ENOENT'], () => fs.open(path, 'read'));
    if (!file) return undefined;
    return withFile(file, async () => {
      const value = Buffer.alloc(file.size());
      return value.subarray(0, await file.read(value, 0));
    });
  }

  async function write(path: string, value: Buffer): Promise<void> {
    // The folder may have been deleted since it was made.
    if (!isMade || !existsSync(folder)) {
      fs.makeFolder(parent);
      fs.makeFolder(folder);
      await Promise.all([fs.syncFolder(root), fs.syncFolder(parent)]);
      isMade = true;
    }
    await withFile(fs.open(`${path}.new`, 'create'), (file) => {
      file.write([value], 0);
      return file.sync();
    });
    fs.rename(`${path}.new`, path);
    await fs.syncFolder(folder);
  }

  const pathOf = (key: string): string => join(folder, `${fileName(key)}.value`);
  return {
    get: (key) => calls.run(() => read(pathOf(key))),
    set: (key, value) => calls.run(() => write(pathOf(key), value)),
    delete: (key) => calls.run(() => fs.remove(pathOf(key))),
  };
}
