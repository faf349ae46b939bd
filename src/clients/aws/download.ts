// An object's plain bytes, from an offset on. Compression is told from the first bytes, whatever the key says.
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { GetObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { messageOf } from '../../base/errors.ts';
import { httpStatusOf } from './clients.ts';

export interface ObjectName {
  readonly bucket: string;
  readonly key: string;
  readonly version?: string;
}

/** How far an object is stored. Plain data, so that it can be kept over a restart. */
export interface Progress {
  /** In the plain bytes of the object with this ETag. */
  offset: number;
  etag?: string;
  isCompressed?: boolean;
  /** The first plain bytes, in base64. */
  head?: string;
}

/** Trying again cannot help. */
export class UnreadableError extends Error {}

const SILENCE_MS = 60_000;
const HEAD_BYTES = 16;
const CHUNK_BYTES = 64 * 1024;
/** The zstd library does not stream. */
const MAX_ZSTD_BYTES = 256 * 1024 * 1024;
const [GZIP_MAGIC, ZSTD_MAGIC] = ['1f8b', '28b52ffd'];

type Chunks = AsyncIterable<Buffer>;

/** The first bytes, and all chunks from the start. */
async function peek(source: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = source[Symbol.asyncIterator]();
  let first = Buffer.alloc(0);
  while (first.length < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    first = Buffer.concat([first, next.value]);
  }
  async function* all(): Chunks {
    yield first;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [first.subarray(0, HEAD_BYTES), all()];
}

async function* gunzipped(source: Chunks): Chunks {
  try {
    yield* pipeline(Readable.from(source, { objectMode: false }), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith?.('Z_')) throw error;
    throw new UnreadableError(`its gzip is damaged: ${messageOf(error)}`);
  }
}

async function* unzstded(source: Chunks): Chunks {
  const { inflateZstd } = await import('../../net/compression/zstd.ts');
  const tooLarge = new UnreadableError(`as zstd it is read whole, and it is over the limit of ${MAX_ZSTD_BYTES} bytes`);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > MAX_ZSTD_BYTES) throw tooLarge;
    chunks.push(chunk);
  }
  let plain: Buffer | undefined;
  try {
    plain = inflateZstd(Buffer.concat(chunks), MAX_ZSTD_BYTES);
  } catch (error) {
    throw new UnreadableError(`its zstd is damaged: ${messageOf(error)}`);
  }
  if (!plain) throw tooLarge;
  for (let at = 0; at < plain.length; at += CHUNK_BYTES) yield plain.subarray(at, at + CHUNK_BYTES);
}

async function* skipping(count: number, source: Chunks): Chunks {
  let left = count;
  for await (const chunk of source) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

/** The client's own timeout ends with the headers. Time spent waiting for the pipelines does not count. */
async function* watched(body: Readable): Chunks {
  const arm = () => setTimeout(() => body.destroy(new Error(`S3 sent nothing for ${SILENCE_MS / 1000}s`)), SILENCE_MS);
  let timer = arm();
  try {
    for await (const chunk of body) {
      clearTimeout(timer);
      yield chunk;
      timer = arm();
    }
  } finally {
    clearTimeout(timer);
  }
}

async function* nothing(): Chunks {}

/**
 * Starts at `progress.offset`, which it sets to 0 if the object has changed. A compressed object is downloaded from its
 * start, since gzip cannot be entered in the middle. Aborting `signal` closes the connection.
 */
export async function download(
  client: S3Client,
  name: ObjectName,
  progress: Progress,
  signal: AbortSignal,
): Promise<Chunks> {
  const isRanged = progress.offset > 0 && !progress.isCompressed;
  const command = new GetObjectCommand({
    Bucket: name.bucket,
    Key: name.key,
    VersionId: name.version,
    ...(isRanged && { Range: `bytes=${progress.offset}-`, IfMatch: progress.etag }),
  });
  let body: Chunks;
  try {
    const { Body, ETag } = await client.send(command, { abortSignal: signal });
    body = watched(Body as Readable);
    if (isRanged) return body;
    if (ETag !== progress.etag) progress.offset = 0;
    progress.etag = ETag;
  } catch (error) {
    const status = httpStatusOf(error);
    if (isRanged && status === 416) return nothing();
    if (isRanged && status === 412) progress.offset = 0;
    // Reading a version takes a permission of its own.
    else if (name.version && status === 403) return download(client, { ...name, version: undefined }, progress, signal);
    else throw error;
    return download(client, name, progress, signal);
  }
  const [magic, stored] = await peek(body);
  const hex = magic.toString('hex');
  const inflate = hex.startsWith(GZIP_MAGIC) ? gunzipped : hex.startsWith(ZSTD_MAGIC) ? unzstded : undefined;
  const [head, plain] = inflate ? await peek(inflate(stored)) : [magic, stored];
  progress.isCompressed = inflate !== undefined;
  progress.head = head.toString('base64');
  return skipping(progress.offset, plain);
}
