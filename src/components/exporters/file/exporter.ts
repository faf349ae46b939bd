// Encodes, compresses and frames each request, and reports it as delivered once the file is synced.

import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { byteLengthOf, joinChunks } from '../../../base/chunks.ts';
import { describeFileError } from '../../../base/file-error.ts';
import { DELIVERED } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { type Encoding, unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { toJson } from '../../../otlp/json/write.ts';
import type { Config } from './definition.ts';
import { SyncedFile } from './synced-file.ts';

const NEWLINE = Buffer.from('\n');

export const create: CreateExporter<Config> = async (config, context) => {
  const encoding = config.encoding === undefined ? undefined : context.extension<Encoding>(config.encoding);
  const encode = encoding?.encode ?? (config.format === 'json' ? toJson : undefined);
  const compressor = await compressorFor(config.compression ?? 'none');
  const writesLines = config.format === 'json' && !config.compression;
  let file: SyncedFile;
  try {
    if (config.create_directory)
      mkdirSync(dirname(config.path), { recursive: true, mode: config.directory_permissions });
    file = new SyncedFile(config, writesLines);
  } catch (error) {
    throw new Error(`cannot write ${config.path}: ${describeFileError(error)}`);
  }

  return {
    async send(request) {
      const unsupported = unsupportedSignalOutcome(encoding, request.signal);
      if (unsupported) return unsupported;
      const body = encode
        ? compressor.bytes(encode(request.signal, joinChunks(request.plain())))
        : compressor.request(request);
      const length = Buffer.alloc(4);
      length.writeUInt32BE(byteLengthOf(body));
      await file.write(writesLines ? [...body, NEWLINE] : [length, ...body]);
      return DELIVERED;
    },
    configApplied: () => file.dropEarlierRun(),
    stop: () => file.close(),
  };
};
