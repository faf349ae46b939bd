import { readFileSync, statSync } from 'node:fs';
import { messageOf } from '../../../base/errors.ts';
import { describeFileError } from '../../../base/file-error.ts';
import { decodeText } from '../../../config/text.ts';
import type { Context } from '../../../contract/runtime.ts';

const CHECK_EVERY_MS = 1000;
const MAX_BYTES = 4 * 1024 * 1024;

function read(path: string): Buffer {
  try {
    if (statSync(path).size <= MAX_BYTES) return readFileSync(path);
  } catch (error) {
    throw new Error(`it cannot be read: ${describeFileError(error)}`);
  }
  throw new Error('it is larger than 4 MiB');
}

/**
 * Returns a function that gives a file's latest valid contents, parsed. It reads the file when called, at most once a
 * second. It does not watch the file, because Kubernetes replaces a secret by swapping a symbolic link higher in the
 * path. The errors that `parse` throws must not quote the file.
 */
export function secretFile<T>(
  path: string,
  { log, status, clock }: Pick<Context, 'log' | 'status' | 'clock'>,
  parse: (text: string) => T,
): () => T {
  let bytes: Buffer | undefined;
  let value: T;
  let checkedAt = 0;

  function load(): void {
    checkedAt = clock.now();
    try {
      const latest = read(path);
      if (!bytes?.equals(latest)) value = parse(decodeText(latest));
      bytes = latest;
      status.clear(path);
    } catch (error) {
      const reason = `${path}: ${messageOf(error)}`;
      if (!bytes) throw new Error(reason);
      status.fault(path, reason);
      log.warn('A changed file cannot be used, so its earlier contents are kept', { reason });
    }
  }

  load();
  return () => {
    if (Math.abs(clock.now() - checkedAt) >= CHECK_EVERY_MS) load();
    return value;
  };
}

/** A secret that is given either in the config or as a file of one line. The file wins, as in the Collector. */
export function secretValue(value: string | undefined, path: string | undefined, context: Context): () => string {
  if (!path) return () => value ?? '';
  return secretFile(path, context, (text) => {
    if (!/^[^\n]+$/.test(text.trim())) throw new Error('it must have exactly one line');
    return text.trim();
  });
}
