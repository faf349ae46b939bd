// What the CSV and YAML sources share: a file that is decoded, parsed into a table and reloaded when it changes.

import { isUtf8 } from 'node:buffer';
import { decodeText } from '../../../../config/text.ts';
import { charsetNamed } from '../../../../formats/text/charsets.ts';
import type { Value } from '../../../../otlp/view/value.ts';
import { WatchedFile } from '../../shared/watched-file.ts';
import type { CreateLookupSource } from '../source.ts';
import type { FileConfig } from './definitions.ts';

export type LookupTable = ReadonlyMap<string, Value>;

function textOf(bytes: Buffer, encoding: string | undefined): string {
  // A byte-order mark overrides `encoding`, because the file may have been saved again since the config was written.
  const isMarked = /^(efbbbf|fffe|feff)/.test(bytes.toString('hex', 0, 3));
  const decode = encoding && !isMarked ? charsetNamed(encoding).decode : undefined;
  try {
    return decodeText(decode ? Buffer.from(decode(bytes)) : bytes);
  } catch (error) {
    throw isUtf8(bytes) ? error : new Error(`${(error as Error).message}, or set the source's encoding`);
  }
}

/** A source that holds a whole file in memory. Parsing blocks the shard, so `maxBytes` limits the file. */
export const tableFile =
  <Config extends FileConfig>(
    maxBytes: number,
    read: (text: string, config: Config) => LookupTable,
  ): CreateLookupSource<Config> =>
  (config, context, changed) => {
    const parse = (bytes: Buffer): LookupTable => {
      const table = read(textOf(bytes, config.encoding), config);
      if (table.size === 0) context.log.warn('A file has no entries, so no key will be found', { path: config.path });
      return table;
    };
    const file = new WatchedFile(
      { path: config.path, everyMs: config.reload_interval, maxBytes, parse, changed },
      context,
    );
    return { start: () => file.start(), stop: () => file.stop(), lookup: (key) => file.content.get(key) };
  };
