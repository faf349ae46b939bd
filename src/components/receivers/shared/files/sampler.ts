import { fstatSync, statSync } from 'node:fs';
import type { Receiver } from '../../../../contract/runtime.ts';
import { Decoder } from '../../../../formats/framing/decoder.ts';
import { fileAttributes } from './attributes.ts';
import type { FileConfig } from './config.ts';
import { type FileSink, fileSplitting } from './reader.ts';

/** Cuts a sample into records as a followed file would be. The path `-` is standard input. */
export const sampler =
  (config: FileConfig, sink: FileSink): Receiver['sample'] =>
  (bytes, path, ack) => {
    const stats = path === '-' ? fstatSync(0, { bigint: true }) : statSync(path, { bigint: true });
    let records = 0;
    const decoder: Decoder = new Decoder(fileSplitting(config), {
      add: (text, from, to, marks) =>
        sink.add(text, from, to, marks, { records: ++records, recordOffset: decoder.recordOffset }),
    });
    sink.open(fileAttributes({ path, stats }, config), path, ack);
    decoder.write(bytes);
    decoder.flush(true);
    sink.flush();
  };
