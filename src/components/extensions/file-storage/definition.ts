import { z } from 'zod';
import { byteSize, duration, fileMode, goOnly, section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  directory: z.string().min(1).default('/var/lib/otelcol/file_storage'),
  create_directory: z.boolean().default(false),
  directory_permissions: fileMode('0750'),
  fsync: z.boolean().default(true).describe('false survives a crash of the process, but not of the machine.'),
  timeout: duration('1s').describe('How long to wait for another process to let go of the directory.'),
  segment_size: byteSize()
    .refine((bytes) => bytes >= 4096, 'must be at least 4KiB')
    .prefault('16MiB')
    .describe('Disk space returns a segment at a time.'),
  compaction: goOnly('has no effect: delivered segments are deleted whole'),
  recreate: goOnly('has no effect: a damaged queue always opens'),
});

export type Config = z.output<typeof schema>;

export const fileStorageExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'file_storage',
  summary: 'A directory for persistent queues and for offsets.',
  provides: ['storage', 'state'],
  threads: ['main', 'worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
