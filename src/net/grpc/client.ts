// A client for unary gRPC, directly on node:http2. grpc-js cannot send a message that is compressed already, and the
// gateway passes gzip on as it came.
import { type ClientHttp2Session, constants, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http2';
import { byteLengthOf } from '../../base/chunks.ts';
import { USER_AGENT } from '../../base/version.ts';
import { pause } from '../../base/wait.ts';
import type { GrpcClientConfig } from '../../config/network/client.ts';
import { Code } from '../../otlp/refusal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import { inflate, loadEncoding } from '../compression/codecs.ts';
import type { Cancellable } from '../http/client.ts';
import type { GrpcAnswer } from '../status.ts';
import { GrpcChannel } from './channel.ts';
import { FRAME_HEADER_BYTES, frameHeader, percentDecode } from './frame.ts';

const MAX_ANSWER_BYTES = 64 * 1024;
const RECONNECT_MS = 250;
/** How long a connection has to answer a ping after a call on it timed out. */
const LIVENESS_MS = 5000;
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
  if (status === undefined) {
    const http = String(headers[':status']);
    return {
      code: CODE_OF_HTTP[http] ?? Code.UNAVAILABLE,
      message: `HTTP ${http} with no gRPC status${http === '413' ? ': too large' : ''}`,
      details: NO_BYTES,
      httpStatus: Number(http),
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
  return { code: Number(status), message: percentDecode(String(headers['grpc-message'] ?? '')), details, body };
}

/** Destroys the session unless it answers a ping. A peer that vanished leaves a connection that only looks open. */
function checkAlive(session: ClientHttp2Session): void {
  if (session.destroyed) return;
  const timer = setTimeout(() => session.destroy(), LIVENESS_MS).unref();
  session.ping(() => clearTimeout(timer));
}

export class GrpcClient {
  readonly #channel: GrpcChannel;
  readonly #config: GrpcClientConfig;
  readonly #headers: OutgoingHttpHeaders;

  constructor(endpoint: string, config: GrpcClientConfig) {
    this.#channel = new GrpcChannel(endpoint, config);
    this.#config = config;
    const encoding = config.compression === 'none' ? undefined : config.compression;
    // Servers answer in the encoding that they were sent.
    if (encoding) void loadEncoding(encoding);
    this.#headers = {
      'user-agent': config.user_agent || USER_AGENT,
      ...config.headers,
      ':method': 'POST',
      ':authority': this.#channel.authority,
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
    const session = this.#channel.pick() ?? (await this.#connect(call));
    const chunks = message();
    this.#channel.calls++;
    try {
      return await this.#exchange(session, headers, chunks, call);
    } catch (error) {
      // The backend refused the stream without processing it, so the call is safe to repeat on another connection.
      if (!(error instanceof StreamRefusedError)) throw error;
      return await this.#exchange(await this.#connect(call), headers, chunks, call).finally(() => {
        // The first connection may still be writing.
        call.isWritten = false;
      });
    } finally {
      this.#channel.calls--;
    }
  }

  close(): void {
    this.#channel.close();
  }

  async #connect(call: Call): Promise<ClientHttp2Session> {
    while (!call.isCancelled) {
      try {
        await this.#channel.connect();
        const session = this.#channel.pick();
        if (!session) throw new Error('the connection closed as soon as it was made');
        if (!call.isCancelled) return session;
      } catch (error) {
        const { closed } = this.#channel;
        if (!this.#config.wait_for_ready || closed.aborted) throw error;
        await pause(RECONNECT_MS, closed);
      }
    }
    throw new Error('no connection in time');
  }

  #exchange(
    session: ClientHttp2Session,
    headers: OutgoingHttpHeaders,
    message: readonly Buffer[],
    call: Call,
  ): Promise<GrpcAnswer> {
    return new Promise((resolve, reject) => {
      const stream = session.request(headers);
      const chunks: Buffer[] = [];
      let size = 0;
      let received: IncomingHttpHeaders | undefined;
      let failure: Error | undefined;
      const note = (more: IncomingHttpHeaders): void => {
        received = { ...received, ...more };
      };
      const finish = (): void => {
        if (received && (received['grpc-status'] !== undefined || String(received[':status']) !== '200'))
          resolve(answerOf(received, Buffer.concat(chunks)));
        else if (stream.rstCode === constants.NGHTTP2_REFUSED_STREAM)
          reject(new StreamRefusedError('the backend refused the stream'));
        else reject(failure ?? new Error('the connection closed before the answer'));
      };
      stream.on('response', note).on('trailers', note).on('close', finish);
      stream.on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size <= MAX_ANSWER_BYTES) chunks.push(chunk);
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
