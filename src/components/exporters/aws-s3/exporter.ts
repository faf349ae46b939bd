// Encodes and compresses each request, and uploads it as one object for each bucket and prefix that it is routed to.

import { randomBytes, randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { joinChunks } from '../../../base/chunks.ts';
import { s3Client } from '../../../clients/aws/clients.ts';
import { keyPrefixes } from '../../../clients/aws/partitions.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED, type Outcome } from '../../../contract/outcome.ts';
import type { Context, CreateExporter } from '../../../contract/runtime.ts';
import { type Encoding, unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { resourceValues, splitByKey } from '../../../formats/encodings/split-by-key.ts';
import { LINES, textEncoding } from '../../../formats/encodings/text.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { limitAnswer, outcomeOf } from './answers.ts';
import type { Config } from './definition.ts';

interface Upload {
  /** The bucket and the prefix are set only when resource attributes name them. */
  readonly bucket?: string;
  readonly prefix?: string;
  readonly body: Buffer;
}

const FILE_EXTENSIONS = { otlp_json: 'json', otlp_proto: 'binpb', body: 'txt', gzip: 'gz', zstd: 'zst', none: '' };

function encodingOf({ encoding, marshaler }: Config, context: Context): Encoding {
  if (encoding) return context.extension<Encoding>(encoding);
  if (marshaler !== 'body') return OTLP_ENCODINGS[marshaler];
  const lines = textEncoding(LINES);
  return { ...lines, encode: (signal, request) => Buffer.concat([lines.encode(signal, request), Buffer.from('\n')]) };
}

function uuid7(ms: number): string {
  const time = Math.floor(ms).toString(16).padStart(12, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

export const create: CreateExporter<Config> = async (config, context) => {
  const { s3uploader: settings, resource_attrs_to_s3: routing } = config;
  const { compression, retry_mode } = settings;
  const encoding = encodingOf(config, context);
  const compressor = await compressorFor(compression);
  const prefixAt = keyPrefixes(settings);
  const fileExtensions = [
    config.encoding ? config.encoding_file_extension : FILE_EXTENSIONS[config.marshaler],
    FILE_EXTENSIONS[compression],
  ];
  const isRouted = Boolean(routing.s3_bucket || routing.s3_prefix);
  const isPassThrough = encoding === OTLP_ENCODINGS.otlp_proto && !isRouted;
  const client = await s3Client(
    settings,
    retry_mode === 'nop' ? { maxAttempts: 1 } : { retryMode: retry_mode, maxAttempts: settings.retry_max_attempts },
  );

  function uploadsOf(request: ExportRequest): Upload[] {
    if (isPassThrough) return [{ body: joinChunks(compressor.request(request)) }];
    const { signal, items } = request;
    const whole = { bytes: joinChunks(request.plain()), items };
    const bodyOf = (bytes: Buffer): Buffer => joinChunks(compressor.bytes(encoding.encode(signal, bytes)));
    if (!isRouted) return [{ body: bodyOf(whole.bytes) }];
    const by = (name: string, part: typeof whole): [string, typeof whole][] =>
      name ? splitByKey(signal, part, resourceValues(signal, part.bytes, name)) : [['', part]];
    return by(routing.s3_bucket, whole).flatMap(([bucket, share]) =>
      by(routing.s3_prefix, share).map(([prefix, { bytes }]) => ({ bucket, prefix, body: bodyOf(bytes) })),
    );
  }

  async function put(request: ExportRequest, upload: Upload, abortSignal: AbortSignal): Promise<Outcome> {
    const now = context.clock.now();
    // The random number has 64 bits, because an object with the same key would be overwritten.
    const unique = settings.unique_key_func_name ? uuid7(now) : randomBytes(8).readBigUInt64BE();
    const command = new PutObjectCommand({
      Bucket: upload.bucket || settings.s3_bucket,
      Key: [`${prefixAt(now, upload.prefix || undefined)}${request.signal}_${unique}`, ...fileExtensions]
        .filter(Boolean)
        .join('.'),
      Body: upload.body,
      ContentEncoding: compression === 'none' ? undefined : compression,
      StorageClass: settings.storage_class,
      ACL: settings.acl,
    });
    limitAnswer(command, request);
    return client.send(command, { abortSignal }).then(
      () => DELIVERED,
      (error) => outcomeOf(error, upload),
    );
  }

  return {
    sendsGzip: isPassThrough && compression === 'gzip',
    async send(request) {
      const unsupported = unsupportedSignalOutcome(encoding, request.signal);
      if (unsupported) return unsupported;
      const uploads = uploadsOf(request);
      // Bucket names from the data are checked here, because the client would accept an ARN and send the object
      // elsewhere.
      const misnamed = uploads.find(({ bucket }) => bucket && !/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(bucket));
      if (misnamed)
        return {
          kind: 'rejected',
          blame: 'data',
          reason: `${JSON.stringify(misnamed.bucket?.slice(0, 70))} cannot name a bucket`,
        };
      const attempt = new AbortController();
      setMaxListeners(0, attempt.signal);
      request.onCancel = () => attempt.abort();
      const outcomes = await Promise.all(uploads.map((upload) => put(request, upload, attempt.signal)));
      const failures = outcomes.filter((outcome) => outcome !== DELIVERED);
      return failures.find((outcome) => outcome.kind === 'retry') ?? failures[0] ?? DELIVERED;
    },
    stop: () => client.destroy(),
  };
};
