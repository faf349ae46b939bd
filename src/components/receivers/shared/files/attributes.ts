// The `log.file.*` attributes that records get from their file.
import { readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { ignoring } from '../../../../base/errors.ts';
import type { FileConfig } from './config.ts';
import type { FollowedFile } from './followed-file.ts';
import type { FileAttributes, RecordPosition } from './reader.ts';

/** Looks up a user's or group's name in /etc/passwd or /etc/group. Without an entry, it returns the ID as text. */
function nameOf(table: string, id: bigint): string {
  const rows = ignoring(['ENOENT', 'EACCES'], () => readFileSync(table, 'utf8'))?.split('\n') ?? [];
  return rows.map((row) => row.split(':')).find((columns) => columns[2] === String(id))?.[0] ?? String(id);
}

export function fileAttributes(
  { path, stats }: Pick<FollowedFile, 'path' | 'stats'>,
  config: FileConfig,
): FileAttributes {
  const resolved = (): string => ignoring(['ENOENT'], () => realpathSync(path)) ?? path;
  return {
    ...config.attributes,
    ...(config.include_file_name && { 'log.file.name': basename(path) }),
    ...(config.include_file_path && { 'log.file.path': path }),
    ...(config.include_file_name_resolved && { 'log.file.name_resolved': basename(resolved()) }),
    ...(config.include_file_path_resolved && { 'log.file.path_resolved': resolved() }),
    ...(config.include_file_owner_name && { 'log.file.owner.name': nameOf('/etc/passwd', stats.uid) }),
    ...(config.include_file_owner_group_name && { 'log.file.owner.group.name': nameOf('/etc/group', stats.gid) }),
    ...(config.include_file_permissions && {
      'log.file.permissions': (stats.mode & 0o777n).toString(8).padStart(3, '0'),
    }),
  };
}

/** Returns a function that gives a record's number and offset as attributes, if the config asks for either. */
export function positionAttributes(config: FileConfig): ((position: RecordPosition) => FileAttributes) | undefined {
  const { include_file_record_number: hasNumber, include_file_record_offset: hasOffset } = config;
  if (!hasNumber && !hasOffset) return undefined;
  return ({ records, recordOffset }) => ({
    ...(hasNumber && { 'log.file.record_number': BigInt(records) }),
    ...(hasOffset && { 'log.file.record_offset': BigInt(recordOffset) }),
  });
}
