// Encodes and compresses each request, and uploads it as one object for each bucket and prefix that it is routed to.

import { randomBytes, randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { byteLengthOf, joinChunks } from '../../../base/chunks.ts';
import { s3Client, TIMEOUTS } from '../../../clients/aws/clients.ts';
import { keyPrefixes } from '../../../clients/aws/partitions.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED, type ItemOutcome, itemised, type Outcome, UNSENT } from '../../../contract/outcome.ts';
import type { Context, CreateExporter } from '../../../contract/runtime.ts';
import { type Encoding, unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { LINES, textEncoding } from '../../../formats/encodings/text.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import type { Part } from '../../../otlp/split.ts';
import { bodyOf, costOf, jsonLimitFor, overLimit } from '../shared/bodies.ts';
import { leadingItems, MAX_RECORD_TEXT_BYTES, withRestUnsent } from '../shared/limits.ts';
import { badItem } from '../shared/records.ts';
import { limitAnswer, outcomeOf } from './answers.ts';
import type { Config } from './definition.ts';
import { type Route, routesOf } from './routes.ts';

interface Upload {
  /** The bucket and the prefix are set only when resource attributes name them. */
  readonly bucket?: string;
  readonly prefix?: string;
  readonly body: Buffer;
}

const FILE_EXTENSIONS = { otlp_json: 'json', otlp_proto: 'binpb', body: 'txt', gzip: 'gz', zstd: 'zst', none: '' };
/** For each request. */
const MAX_UPLOADS_IN_FLIGHT = 16;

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
  const client = await s3Client(settings, {
    ...(retry_mode === 'nop'
      ? { maxAttempts: 1 }
      : { retryMode: retry_mode, maxAttempts: settings.retry_max_attempts }),
    // Uploads that hang could take all of the SDK's 50 sockets. The requests in flight limit the sockets instead.
    requestHandler: { ...TIMEOUTS, httpAgent: { maxSockets: Infinity }, httpsAgent: { maxSockets: Infinity } },
  });
  const encodingRoom = isPassThrough ? undefined : new EncodingRoom();

  /** Undefined when the objects would be too large to encode. */
  function uploadsOf(request: ExportRequest, whole: Part, routes: readonly Route[]): Upload[] | undefined {
    const uploads: Upload[] = [];
    let roomBytes = Math.max(jsonLimitFor(whole), 2 * MAX_RECORD_TEXT_BYTES);
    for (const { bucket, prefix, part } of routes) {
      const chunks = bodyOf(encoding, compressor, request.signal, part);
      roomBytes -= byteLengthOf(chunks ?? []);
      if (!chunks || (uploads.length > 0 && roomBytes < 0)) return undefined;
      uploads.push({ bucket, prefix, body: joinChunks(chunks) });
    }
    encodingRoom?.hold(
      request,
      uploads.map(({ body }) => body),
    );
    return uploads;
  }

  async function put(request: ExportRequest, upload: Upload, abortSignal: AbortSignal): Promise<Outcome> {
    const { bucket } = upload;
    // Bucket names from the data are checked here, because the client would accept an ARN and send the object
    // elsewhere.
    if (bucket && !/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(bucket))
      return badItem(`${JSON.stringify(bucket.slice(0, 70))} cannot name a bucket`);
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

  /** Uploads a few objects at a time, since each takes a socket and memory in the SDK. */
  async function putAll(request: ExportRequest, uploads: Upload[]): Promise<Outcome[]> {
    const attempt = new AbortController();
    setMaxListeners(0, attempt.signal);
    request.onCancel = () => attempt.abort();
    const outcomes: Outcome[] = [];
    const waiting = uploads.entries();
    const putNext = async (): Promise<void> => {
      for (const [index, upload] of waiting) outcomes[index] = await put(request, upload, attempt.signal);
    };
    await Promise.all(Array.from({ length: Math.min(uploads.length, MAX_UPLOADS_IN_FLIGHT) }, putNext));
    return outcomes;
  }

  return {
    encodingRoom,
    sendsGzip: isPassThrough && compression === 'gzip',
    async send(request) {
      if (isPassThrough) return (await putAll(request, [{ body: joinChunks(compressor.request(request)) }]))[0];
      const cost = costOf(encoding, request);
      const part =
        unsupportedSignalOutcome(encoding, request.signal) ??
        leadingItems(request, { ...cost, decodes: cost.decodes || isRouted, hasOwnLimit: !cost.decodes });
      if ('kind' in part) return part;
      const routed = isRouted ? routesOf(routing, request.signal, part) : undefined;
      const uploads = uploadsOf(request, part, routed?.routes ?? [{ bucket: '', prefix: '', part }]);
      if (!uploads) return overLimit(part);
      const outcomes = await putAll(request, uploads);
      if (!routed || outcomes.length === 1) return withRestUnsent(outcomes[0], part.items, request);
      // Each route has its own outcome, so that one failing bucket does not make the others get their data again.
      const items = Array.from(routed.routeOfItem, (route) => (outcomes[route] ?? UNSENT) as ItemOutcome);
      return outcomes.find(({ kind }) => kind === 'too_large') ?? itemised(items, request.items);
    },
    stop: () => client.destroy(),
  };
};
