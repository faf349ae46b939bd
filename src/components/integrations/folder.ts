import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describeFileError } from '../../base/file-error.ts';
import { filesRead, stampOf } from '../../config/stamp.ts';
import { decodeText } from '../../config/text.ts';
import type { TemplateSource } from '../../contract/templates.ts';

const MAX_BYTES = 1024 * 1024;
const ENDING = /\.ya?ml$/;

/** The templates of a folder: NAME.yaml or NAME.yml. */
export function templatesIn(folder: string): TemplateSource {
  function reading<T>(path: string, read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw new Error(`cannot read ${path}: ${describeFileError(error)}`);
    }
  }
  const files = (): string[] => reading(folder, () => readdirSync(folder).filter((file) => ENDING.test(file)));
  return {
    names: () => files().map((file) => file.replace(ENDING, '')),
    read(name) {
      const [file, duplicate] = files()
        .filter((each) => each.replace(ENDING, '') === name)
        .map((each) => join(folder, each));
      if (duplicate) throw new Error(`both ${file} and ${duplicate} have that name; remove one`);
      filesRead.set(file, stampOf(file));
      return reading(file, () => {
        const stats = statSync(file);
        if (!stats.isFile() || stats.size > MAX_BYTES) throw new Error('a template is a file of at most 1 MiB');
        return { file, text: decodeText(readFileSync(file)) };
      });
    },
  };
}
