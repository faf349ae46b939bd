import { randomBytes, randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { joinChunks } from '../../../base/chunks.ts';
import { codeOf, describeAwsError, httpStatusOf, s3Client } from '../../../clients/aws/clients.ts';
import { keyPrefixes } from '../../../clients/aws/partitions.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { causeOfError, causeOfHttpStatus } from '../../../contract/failure-cause.ts';
import { DELIVERED, type Outcome } from '../../../contract/outcome.ts';
import type { Context, CreateExporter } from '../../../contract/runtime.ts';
import { type Encoding, unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { resourceValues, splitByKey } from '../../../formats/encodings/split-by-key.ts';
import { LINES, textEncoding } from '../../../formats/encodings/text.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import type { Config } from './definition.ts';

interface Upload {
  /** From the resource, where it names them. */
  readonly bucket?: string;
  readonly prefix?: string;
  readonly body: Buffer;
}

const ENDINGS = { otlp_json: 'json', otlp_proto: 'binpb', body: 'txt', gzip: 'gz', zstd: 'zst', none: '' };
/** Codes in the 400s that pass by themselves. */
const PASSING = [
  'RequestTimeout',
  'ExpiredToken',
  'TokenRefreshRequired',
  'OperationAborted',
  'BadDigest',
  'IncompleteBody',
];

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

function outcomeOf(error: unknown, { bucket, prefix }: Upload): Outcome {
  const [status = 0, code, reason] = [httpStatusOf(error), codeOf(error), describeAwsError(error)];
  const cause = causeOfHttpStatus(status) ?? causeOfError(error);
  if (code === 'EntityTooLarge' || status === 413) return { kind: 'too_large', reason };
  if (status < 300 || status >= 500 || status === 408 || status === 429 || PASSING.includes(code))
    return { kind: 'retry', reason, cause };
  const isOfData = bucket || (prefix && code === 'KeyTooLongError');
  return { kind: 'rejected', reason, cause, blame: isOfData ? 'data' : 'request' };
}

export const create: CreateExporter<Config> = async (config, context) => {
  const { s3uploader: settings, resource_attrs_to_s3: routing } = config;
  const { compression, retry_mode } = settings;
  const encoding = encodingOf(config, context);
  const compressor = await compressorFor(compression);
  const prefixAt = keyPrefixes(settings);
  const endings = [config.encoding ? config.encoding_file_extension : ENDINGS[config.marshaler], ENDINGS[compression]];
  const isRouted = Boolean(routing.s3_bucket || routing.s3_prefix);
  const isAsQueued = encoding === OTLP_ENCODINGS.otlp_proto && !isRouted;
  const client = await s3Client(
    settings,
    retry_mode === 'nop' ? { maxAttempts: 1 } : { retryMode: retry_mode, maxAttempts: settings.retry_max_attempts },
  );

  function uploadsOf(request: ExportRequest): Upload[] {
    if (isAsQueued) return [{ body: joinChunks(compressor.request(request)) }];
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
    // 64 bits, since an equal key would replace an object.
    const unique = settings.unique_key_func_name ? uuid7(now) : randomBytes(8).readBigUInt64BE();
    const command = new PutObjectCommand({
      Bucket: upload.bucket || settings.s3_bucket,
      Key: [`${prefixAt(now, upload.prefix || undefined)}${request.signal}_${unique}`, ...endings]
        .filter(Boolean)
        .join('.'),
      Body: upload.body,
      ContentEncoding: compression === 'none' ? undefined : compression,
      StorageClass: settings.storage_class,
      ACL: settings.acl,
    });
    return client.send(command, { abortSignal }).then(
      () => DELIVERED,
      (error) => outcomeOf(error, upload),
    );
  }

  return {
    sendsGzip: isAsQueued && compression === 'gzip',
    async send(request) {
      const unfit = unsupportedSignalOutcome(encoding, request.signal);
      if (unfit) return unfit;
      const uploads = uploadsOf(request);
      // The client would take an ARN for a bucket, and follow it elsewhere.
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
