// Encodes, compresses and frames each request, and reports it as delivered once the file is synced.

import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { byteLengthOf } from '../../../base/chunks.ts';
import { describeFileError } from '../../../base/file-error.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import { DELIVERED, type Outcome } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { type Encoding, unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { bodyOf, costOf, overLimit } from '../shared/bodies.ts';
import { leadingItems, withRestUnsent } from '../shared/limits.ts';
import type { Config } from './definition.ts';
import { SyncedFile } from './synced-file.ts';

const NEWLINE = Buffer.from('\n');

export const create: CreateExporter<Config> = async (config, context) => {
  const builtIn = config.format === 'json' ? OTLP_ENCODINGS.otlp_json : undefined;
  const encoding = config.encoding === undefined ? builtIn : context.extension<Encoding>(config.encoding);
  const encodingRoom = encoding && new EncodingRoom();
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

  async function write(body: Buffer[]): Promise<Outcome> {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(byteLengthOf(body));
    await file.write(writesLines ? [...body, NEWLINE] : [length, ...body]);
    return DELIVERED;
  }

  return {
    encodingRoom,
    async send(request) {
      if (!encoding) return write(compressor.request(request));
      const part =
        unsupportedSignalOutcome(encoding, request.signal) ?? leadingItems(request, costOf(encoding, request));
      if ('kind' in part) return part;
      const body = bodyOf(encoding, compressor, request.signal, part);
      if (!body) return overLimit(part);
      encodingRoom?.hold(request, body);
      return withRestUnsent(await write(body), part.items, request);
    },
    configApplied: () => file.dropEarlierRun(),
    stop: () => file.close(),
  };
};
