// A rotated file is named as the Collector names it: data.json becomes data-2026-06-15T12-00-00.000.json.
import { readdirSync, renameSync, rmSync } from 'node:fs';
import { join, parse } from 'node:path';
import { ignoring } from '../../../base/errors.ts';
import type { Config } from './definition.ts';

const STAMP = /^\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}$/;
const DAY_MS = 86_400_000;

/** Renames the file, and removes the backups that are too many or too old. */
export function backUp(path: string, rotation: NonNullable<Config['rotation']>): void {
  const { dir, name, ext } = parse(path);
  const fileOf = (stamp: string): string => join(dir, `${name}-${stamp}${ext}`);
  const stampOf = (ms: number): string => new Date(ms).toISOString().slice(0, -1).replaceAll(':', '-');
  const stamps = readdirSync(dir || '.')
    .filter((file) => file.startsWith(`${name}-`) && file.endsWith(ext))
    .map((file) => file.slice(name.length + 1, file.length - ext.length))
    .filter((stamp) => STAMP.test(stamp))
    .sort();

  let now = Date.now() - (rotation.localtime ? new Date().getTimezoneOffset() * 60_000 : 0);
  while (stamps.includes(stampOf(now))) now++;
  ignoring(['ENOENT'], () => renameSync(path, fileOf(stampOf(now))));

  const excess = rotation.max_backups > 0 ? stamps.length + 1 - rotation.max_backups : 0;
  const oldest = rotation.max_days > 0 ? stampOf(Math.max(0, now - rotation.max_days * DAY_MS)) : '';
  for (const [index, stamp] of stamps.entries())
    if (index < excess || stamp < oldest) rmSync(fileOf(stamp), { force: true });
}
