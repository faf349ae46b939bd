import { resolve } from 'node:path';
import { realFileSystem } from '../../../base/file-system.ts';
import type { CreateExtension, StateStorage, Storage } from '../../../contract/runtime.ts';
import { holdDirectory } from './claim.ts';
import type { Config } from './definition.ts';
import { fileState } from './state.ts';

export const create: CreateExtension<Config, Storage & StateStorage> = (config, context) => {
  const root = resolve(config.directory);
  const fs = realFileSystem(config.fsync);
  let unlock: (() => Promise<void>) | undefined;

  return {
    directory: root,
    fs,
    segmentBytes: config.segment_size,
    log: context.log,
    async start() {
      // The main thread takes the lock, since a worker's descriptors close when the worker ends.
      if (context.thread.role === 'main') unlock = await holdDirectory(root, config, fs, context.log);
    },
    stop: () => unlock?.(),
    state: (owner) => fileState(fs, root, owner),
  };
};
