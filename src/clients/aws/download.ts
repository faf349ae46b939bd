// Streams an object's uncompressed bytes from an offset. Compression is detected from the first bytes, not from the
// key.
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { GetObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { messageOf } from '../../base/errors.ts';
import { freeNow } from '../../otlp/lease.ts';
import { httpStatusOf } from './clients.ts';
import { type LargeTurn, SMALL_VALUE_BYTES } from './large-turn.ts';

export interface ObjectName {
  readonly bucket: string;
  readonly key: string;
  readonly version?: string;
}

/** How much of an object the pipelines have stored. It is plain data, so that it can be saved across a restart. */
export interface ObjectProgress {
  /** An offset into the uncompressed bytes of the object that has the ETag `etag`. */
  offset: number;
  etag?: string;
  isCompressed?: boolean;
  /** The first uncompressed bytes, in base64. */
  head?: string;
}

export interface DownloadOptions {
  /** Aborting it closes the connection. */
  readonly signal: AbortSignal;
  /** For zstd, whose library does not stream: the most that is held, and the turn to hold much. */
  readonly maxBytes: number;
  readonly turn: LargeTurn;
}

/** The object can never be read, so a retry cannot help. */
export class UnreadableError extends Error {}

const IDLE_TIMEOUT_MS = 60_000;
const HEAD_BYTES = 16;
const CHUNK_BYTES = 64 * 1024;
const [GZIP_MAGIC, ZSTD_MAGIC] = ['1f8b', '28b52ffd'];

type Chunks = AsyncIterable<Buffer>;

/** Returns the first bytes, and a stream that still starts at the beginning. */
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

async function* unzstded(source: Chunks, { maxBytes, turn }: DownloadOptions): Chunks {
  const { inflateZstd } = await import('../../net/compression/zstd.ts');
  const tooLarge = new UnreadableError(`as zstd it is read whole, and it is over max_value_size, ${maxBytes} bytes`);
  const chunks: Buffer[] = [];
  let size = 0;
  const keepTurn = (): Promise<void> => {
    turn.isKept = true;
    return turn.take();
  };
  for await (const chunk of source) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge;
    if (size > SMALL_VALUE_BYTES) await keepTurn();
    chunks.push(chunk);
  }
  const packed = Buffer.concat(chunks.splice(0));
  let plain: Buffer | undefined;
  try {
    plain = inflateZstd(packed, Math.min(SMALL_VALUE_BYTES, maxBytes));
    if (!plain) plain = await keepTurn().then(() => inflateZstd(packed, maxBytes));
  } catch (error) {
    throw new UnreadableError(`its zstd is damaged: ${messageOf(error)}`);
  }
  if (!plain) throw tooLarge;
  try {
    // A reader may keep a chunk, which as a slice would keep the whole object in memory.
    for (let at = 0; at < plain.length; at += CHUNK_BYTES) yield Buffer.from(plain.subarray(at, at + CHUNK_BYTES));
  } finally {
    freeNow(plain);
  }
}

async function* skipping(count: number, source: Chunks): Chunks {
  let left = count;
  for await (const chunk of source) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

/**
 * Fails a body that stalls, since the client's own timeout ends with the headers. Time spent waiting for the pipelines
 * does not count.
 */
async function* withIdleTimeout(body: Readable): Chunks {
  const arm = () =>
    setTimeout(() => body.destroy(new Error(`S3 sent nothing for ${IDLE_TIMEOUT_MS / 1000}s`)), IDLE_TIMEOUT_MS);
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

async function* noChunks(): Chunks {}

/**
 * Starts at `progress.offset`, which it sets to 0 if the object has changed. A compressed object is downloaded from its
 * start, since gzip cannot be entered in the middle.
 */
export async function download(
  client: S3Client,
  name: ObjectName,
  progress: ObjectProgress,
  options: DownloadOptions,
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
    const { Body, ETag } = await client.send(command, { abortSignal: options.signal });
    body = withIdleTimeout(Body as Readable);
    if (isRanged) return body;
    if (ETag !== progress.etag) progress.offset = 0;
    progress.etag = ETag;
  } catch (error) {
    const status = httpStatusOf(error);
    if (isRanged && status === 416) return noChunks();
    if (isRanged && status === 412) progress.offset = 0;
    // Reading a specific version needs a separate permission, so the current version is tried instead.
    else if (name.version && status === 403)
      return download(client, { ...name, version: undefined }, progress, options);
    else throw error;
    return download(client, name, progress, options);
  }
  const [magic, stored] = await peek(body);
  const hex = magic.toString('hex');
  const inflate = hex.startsWith(GZIP_MAGIC) ? gunzipped : hex.startsWith(ZSTD_MAGIC) ? unzstded : undefined;
  const [head, plain] = inflate ? await peek(inflate(stored, options)) : [magic, stored];
  progress.isCompressed = inflate !== undefined;
  progress.head = head.toString('base64');
  return skipping(progress.offset, plain);
}
