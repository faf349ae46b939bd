// A client for unary gRPC, directly on node:http2. grpc-js cannot send a message that is compressed already, and the
// gateway passes gzip on as it came.
import { type ClientHttp2Session, constants, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http2';
import { byteLengthOf } from '../../base/chunks.ts';
import { hasCode } from '../../base/errors.ts';
import { USER_AGENT } from '../../base/version.ts';
import { pause } from '../../base/wait.ts';
import type { GrpcClientConfig } from '../../config/network/client.ts';
import { Code } from '../../otlp/refusal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import { AnswerWait } from '../answer-wait.ts';
import { inflate, loadEncoding } from '../compression/codecs.ts';
import type { Cancellable } from '../http/client.ts';
import { type GrpcAnswer, retryAfterMsOf } from '../status.ts';
import type { GrpcChannel } from './channel.ts';
import { ChannelPool } from './channel-pool.ts';
import { FRAME_HEADER_BYTES, frameHeader, percentDecode } from './frame.ts';

const MAX_ANSWER_BYTES = 64 * 1024;
const RECONNECT_MS = 250;
/** How long a connection has to answer a ping after a call on it timed out. */
const LIVENESS_MS = 5000;
/** A connection has 2^31 stream IDs. It is replaced well before they run out, since it could then make no call. */
const LAST_STREAM_ID = 2 ** 31 - 2 ** 20;
/** The gRPC code for an HTTP status, when the peer is not a gRPC server but, for example, a proxy. */
const CODE_OF_HTTP: Readonly<Record<string, number>> = {
  400: Code.INTERNAL,
  401: Code.UNAUTHENTICATED,
  403: Code.PERMISSION_DENIED,
  404: Code.UNIMPLEMENTED,
  413: Code.RESOURCE_EXHAUSTED,
};

export interface Call extends Cancellable {
  readonly timeoutMs: number;
}

class StreamRefusedError extends Error {}

function answerOf(headers: IncomingHttpHeaders, framed: Buffer): GrpcAnswer {
  const status = headers['grpc-status'];
  const pushback = Number(headers['grpc-retry-pushback-ms']);
  const retryAfterMs = pushback >= 0 ? pushback : retryAfterMsOf(headers);
  if (status === undefined) {
    const http = String(headers[':status']);
    return {
      code: CODE_OF_HTTP[http] ?? Code.UNAVAILABLE,
      message: `HTTP ${http} with no gRPC status${http === '413' ? ': too large' : ''}`,
      details: NO_BYTES,
      httpStatus: Number(http),
      retryAfterMs,
      body: NO_BYTES,
    };
  }
  let body = framed.subarray(FRAME_HEADER_BYTES);
  try {
    if (framed[0] === 1) body = inflate(String(headers['grpc-encoding']), body, MAX_ANSWER_BYTES).bytes;
  } catch {
    // The status still counts when the body cannot be read.
    body = NO_BYTES;
  }
  const details = Buffer.from(String(headers['grpc-status-details-bin'] ?? ''), 'base64');
  return {
    code: Number(status),
    message: percentDecode(String(headers['grpc-message'] ?? '')),
    details,
    body,
    retryAfterMs,
  };
}

/** Whether the `size` bytes that have come hold a whole message, or all of one that is read. */
function hasMessage(chunks: readonly Buffer[], size: number): boolean {
  if (size < FRAME_HEADER_BYTES) return false;
  if (size > MAX_ANSWER_BYTES) return true;
  const head = chunks[0].length >= FRAME_HEADER_BYTES ? chunks[0] : Buffer.concat(chunks, FRAME_HEADER_BYTES);
  return size >= FRAME_HEADER_BYTES + head.readUInt32BE(1);
}

/** Destroys the session unless it answers a ping. A peer that vanished leaves a connection that only looks open. */
function checkAlive(session: ClientHttp2Session): void {
  if (session.destroyed) return;
  const timer = setTimeout(() => session.destroy(), LIVENESS_MS).unref();
  session.ping(() => clearTimeout(timer));
}

export class GrpcClient {
  readonly #channels: ChannelPool;
  readonly #config: GrpcClientConfig;
  readonly #headers: OutgoingHttpHeaders;

  constructor(endpoint: string, config: GrpcClientConfig) {
    this.#channels = new ChannelPool(endpoint, config);
    this.#config = config;
    const encoding = config.compression === 'none' ? undefined : config.compression;
    // Servers answer in the encoding that they were sent.
    if (encoding) void loadEncoding(encoding);
    this.#headers = {
      'user-agent': config.user_agent || USER_AGENT,
      ...config.headers,
      ':method': 'POST',
      ':authority': this.#channels.first.authority,
      'content-type': 'application/grpc',
      te: 'trailers',
      ...(encoding && { 'grpc-encoding': encoding, 'grpc-accept-encoding': encoding }),
    };
  }

  /** `message` gives the bytes, compressed as configured. It is not called until there is a connection. */
  async call(path: string, message: () => readonly Buffer[], call: Call): Promise<GrpcAnswer> {
    const headers = { ...this.#headers, ':path': path };
    call.editHeaders?.(headers);
    if (call.timeoutMs > 0)
      Object.assign(headers, { 'grpc-timeout': `${Math.min(Math.ceil(call.timeoutMs), 99_999_999)}m` });
    const channel = this.#channels.pick();
    const session = channel.pick() ?? (await this.#connect(channel, call));
    const chunks = message();
    channel.calls++;
    try {
      return await this.#exchange(channel, session, headers, chunks, call);
    } catch (error) {
      // The backend refused the stream without processing it, so the call is safe to repeat on another connection.
      if (!(error instanceof StreamRefusedError)) throw error;
      return await this.#exchange(channel, await this.#connect(channel, call), headers, chunks, call).finally(() => {
        // The first connection may still be writing.
        call.isWritten = false;
      });
    } finally {
      channel.calls--;
    }
  }

  close(): void {
    this.#channels.close();
  }

  async #connect(channel: GrpcChannel, call: Call): Promise<ClientHttp2Session> {
    while (!call.isCancelled) {
      try {
        await channel.connect();
        const session = channel.pick();
        if (!session) throw new Error('the connection closed as soon as it was made');
        if (!call.isCancelled) return session;
      } catch (error) {
        const { closed } = channel;
        if (!this.#config.wait_for_ready || closed.aborted) throw error;
        await pause(RECONNECT_MS, closed);
      }
    }
    throw new Error('no connection in time');
  }

  #exchange(
    channel: GrpcChannel,
    session: ClientHttp2Session,
    headers: OutgoingHttpHeaders,
    message: readonly Buffer[],
    call: Call,
  ): Promise<GrpcAnswer> {
    return new Promise((resolve, reject) => {
      const stream = session.request(headers);
      channel.streams.set(stream, performance.now());
      const chunks: Buffer[] = [];
      let size = 0;
      let received: IncomingHttpHeaders | undefined;
      let failure: Error | undefined;
      let wait: AnswerWait | undefined;
      const note = (more: IncomingHttpHeaders): void => {
        received = { ...received, ...more };
        if (call.acceptsCutAnswer && String(received[':status']) !== '200') wait ??= new AnswerWait(call, stream);
      };
      const finish = (): void => {
        channel.streams.delete(stream);
        wait?.end();
        // A unary call has a response message only if it succeeded, so the message can stand in for missing trailers.
        if (wait?.isStopped && String(received?.[':status']) === '200') received = { 'grpc-status': '0', ...received };
        if (received && (received['grpc-status'] !== undefined || String(received[':status']) !== '200'))
          resolve(answerOf(received, Buffer.concat(chunks)));
        else if (stream.rstCode === constants.NGHTTP2_REFUSED_STREAM)
          reject(new StreamRefusedError('the backend refused the stream'));
        else if (hasCode(failure, 'ERR_HTTP2_OUT_OF_STREAMS')) {
          channel.retire(session);
          session.close();
          reject(new StreamRefusedError('the connection has no stream IDs left'));
        } else reject(failure ?? new Error('the connection closed before the answer'));
      };
      if ((stream.id ?? 0) > LAST_STREAM_ID) {
        channel.retire(session);
        stream.once('close', () => session.close());
      }
      stream.on('response', note).on('trailers', note).on('close', finish);
      stream.on('data', (chunk: Buffer) => {
        if (size <= MAX_ANSWER_BYTES) chunks.push(chunk);
        size += chunk.length;
        if (size <= MAX_ANSWER_BYTES) wait?.progressed();
        if (!wait && call.acceptsCutAnswer && hasMessage(chunks, size)) wait = new AnswerWait(call, stream, stream);
      });
      stream.on('end', () => {
        // A backend that answers early will not read the rest.
        if (received?.['grpc-status'] === undefined) return;
        call.isWritten = stream.writableFinished;
        finish();
        if (!stream.writableFinished) stream.destroy();
      });
      stream.on('error', (error) => {
        failure = error;
      });
      call.onCancel = () => {
        stream.close(constants.NGHTTP2_CANCEL);
        stream.destroy();
        checkAlive(session);
      };
      stream.cork();
      stream.write(frameHeader(byteLengthOf(message), this.#config.compression !== 'none'));
      for (const chunk of message) stream.write(chunk);
      stream.end();
    });
  }
}
