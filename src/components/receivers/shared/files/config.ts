// The config keys of the receivers that follow files.
import { z } from 'zod';
import { byteSize, count, duration, extensionRef, goOnly, rule, unsupportedKey } from '../../../../config/fields.ts';
import { entryKeys, logSize, textKeys, textRule } from '../config.ts';

const glob = z
  .string()
  .min(1)
  .refine(
    (text) =>
      !/[[{]/.test(
        text
          .replace(/\\./g, '')
          .replace(/\[[^\]]+\]/g, '')
          .replace(/\{.*\}/g, ''),
      ),
    'has a [ or { that is not closed',
  );

const adds = (attribute: string, isDefault = false) =>
  z.boolean().default(isDefault).describe(`Adds \`${attribute}\`.`);

export const onlyFalse = (advice: string) =>
  z
    .boolean()
    .refine((value) => !value, `is not supported: ${advice}`)
    .optional();

export const fileKeys = {
  include: z.array(glob).min(1).describe('Globs of the files to read, with `*`, `?`, `[a-z]`, `{a,b}` and `**`.'),
  exclude: z.array(glob).default([]).describe('Globs of the files to leave out.'),
  exclude_older_than: duration().optional().describe('Leaves out files that have not changed for this long.'),
  start_at: z
    .enum(['beginning', 'end'])
    .default('end')
    .describe('Where to start in the files that are there on the first run. Later files are read whole.'),
  storage: extensionRef('state').optional().describe('A storage extension, which keeps the offsets over a restart.'),
  poll_interval: duration('200ms', { positive: true }).describe('How often to look for new files and lines.'),
  force_flush_period: duration('500ms').describe(
    'After this much silence, an unfinished record is passed on. 0: never.',
  ),
  max_log_size: logSize('1MiB').describe('The longest record.'),
  max_log_size_behavior: z
    .enum(['split', 'truncate'])
    .default('split')
    .describe('A longer one goes on in further records, or is cut and gets the attribute `log.truncated`.'),
  compression: z
    .enum(['', 'gzip', 'auto'])
    .optional()
    .describe('`auto` tells gzip by its first bytes, and is the default unless the encoding is nop.'),
  fingerprint_size: byteSize()
    .refine((bytes) => bytes >= 16 && bytes <= 65_536, 'must be from 16 bytes to 64KiB')
    .prefault('1000')
    .describe('How much of the start of a file is kept to recognise it.'),
  on_truncate: z
    .enum(['read_whole_file', 'read_new', 'ignore'])
    .default('read_whole_file')
    .describe('For a truncated file that starts as before: read it again, go on from its end, or keep the offset.'),
  max_concurrent_files: count(1)
    .default(1024)
    .describe('How many files are kept open, if the limit on open files allows. Others are opened when they change.'),
  delete_after_read: z.boolean().default(false).describe('Deletes a file once it is silent and all of it is stored.'),
  include_file_name: adds('log.file.name', true),
  include_file_path: adds('log.file.path'),
  include_file_name_resolved: adds('log.file.name_resolved'),
  include_file_path_resolved: adds('log.file.path_resolved'),
  include_file_owner_name: adds('log.file.owner.name'),
  include_file_owner_group_name: adds('log.file.owner.group.name'),
  include_file_permissions: adds('log.file.permissions'),
  include_file_record_number: adds('log.file.record_number'),
  include_file_record_offset: adds('log.file.record_offset'),
  initial_buffer_size: goOnly(),
  max_batches: goOnly('has no effect: files take turns'),
  file_cache_advise: goOnly('has no effect: the page cache is left to the kernel'),
  skip_unmodified_files: goOnly('has no effect: a file that has not changed is never read'),
  polls_to_archive: goOnly('has no effect: the last 1024 files that have gone are remembered'),
  acquire_fs_lock: onlyFalse('files are read without a lock'),
  header: unsupportedKey('drop header lines with the `filter` operator'),
  ordering_criteria: unsupportedKey('narrow `include`, or set `exclude_older_than`'),
  ...textKeys,
  ...entryKeys,
};

export type FileConfig = z.output<z.ZodObject<typeof fileKeys>>;

export const fileRules = [
  textRule,
  rule<FileConfig>(
    'delete_after_read',
    'needs start_at: beginning',
    (keys) => !keys.delete_after_read || keys.start_at === 'beginning',
  ),
];
