// Detects that a config's files have changed.
import { statSync } from 'node:fs';

/** A text that changes when the file does, also when a symbolic link gets a new target, as in a mounted ConfigMap. */
export function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
  } catch {
    return '';
  }
}

/** Every file that this thread has read for a config, with its stamp from just before it was read. */
export const filesRead = new Map<string, string>();
