import { z } from 'zod';
import { count, extensionRef, fileMode, goOnly, section, unsupportedKey } from '../../../config/fields.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliverySettings } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  path: z.string().min(1),
  format: z
    .enum(['json', 'proto'])
    .default('json')
    .describe('A line for each batch, or a big-endian u32 length before each.'),
  append: z.boolean().default(false).describe('Without this or rotation, the file is emptied at start-up.'),
  compression: z.enum(['zstd']).optional().describe('Each batch is then compressed, and has a length before it.'),
  rotation: section({
    max_megabytes: count(1).default(100),
    max_days: count(0).default(0).describe('0: no limit.'),
    max_backups: count(0).default(100).describe('0: no limit.'),
    localtime: z.boolean().default(false).describe("Use local time in backups' names."),
  }).optional(),
  create_directory: z.boolean().default(false),
  directory_permissions: fileMode('0755'),
  flush_interval: goOnly('has no effect: every batch is synced before it is acknowledged'),
  encoding: extensionRef('encoding')
    .optional()
    .describe('An encoding extension for each batch. `format` then only chooses the framing.'),
  group_by: unsupportedKey('use a file exporter for each pipeline'),
});

export type Config = z.output<typeof schema>;

export const fileExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'file',
  summary: 'Writes OTLP to a file, as JSON lines or protobuf, and acknowledges after the sync.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  singleton: true,
  delivery: ({ encoding, format }) => ({ ...deliverySettings({}), encodes: Boolean(encoding) || format === 'json' }),
  forReplay: (config) => ({ ...config, append: true }),
};
