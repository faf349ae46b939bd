// Serves the calls of one gRPC listener: checks their headers, unframes the message, and writes the gRPC status.
// Request admission is in request/admission.ts, and a shard parses the message.
import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { discarded } from '../../base/addon/garbage.ts';
import { type Answer, type GrpcSpec, type InboundRequest, isRefusal } from '../../contract/listener.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { Code, internal, unavailable } from '../../otlp/refusal.ts';
import { metadataOf } from '../http/engine.ts';
import type { Ingress } from '../ingress.ts';
import { IncomingRequest, ListenerLimits } from '../request/admission.ts';
import { encodeStatus, PROTOBUF } from '../status.ts';
import { FrameReader, frameHeader, HTTP2_SETTINGS, percentEncode } from './frame.ts';
import type { GrpcHealth } from './health.ts';

const ENCODINGS = ['identity', 'gzip', 'deflate', 'zstd', 'snappy'];
const HEADERS = { ':status': 200, 'content-type': 'application/grpc', 'grpc-accept-encoding': ENCODINGS.join(',') };
const OK_TRAILERS = { 'grpc-status': '0' };
const WAIT_FOR_TRAILERS = { waitForTrailers: true, sendDate: false };
const EMPTY_MESSAGE = frameHeader(0, false);

const UNEXPECTED_FLAG = internal('the message is marked as compressed, but no grpc-encoding fits');

const ignore = (): void => {};

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK_TRAILERS);
}

function writeAnswer(stream: ServerHttp2Stream, answer: Answer): void {
  if (stream.destroyed || stream.closed) return;
  if (!isRefusal(answer)) {
    const body = answer && Buffer.from(answer.body);
    stream.respond(HEADERS, WAIT_FOR_TRAILERS);
    stream
      .on('wantTrailers', sendOk)
      .end(body ? Buffer.concat([frameHeader(body.length, false), body]) : EMPTY_MESSAGE);
    return;
  }
  const details =
    answer.retryAfterMs === undefined
      ? undefined
      : { 'grpc-status-details-bin': encodeStatus(answer).toString('base64').replace(/=+$/, '') };
  stream.respond(
    { ...HEADERS, 'grpc-status': answer.code, 'grpc-message': percentEncode(answer.message), ...details },
    { endStream: true },
  );
  // Tells a sender that is still writing to stop.
  if (!stream.readableEnded) setImmediate(() => stream.close(constants.NGHTTP2_NO_ERROR));
  stream.resume();
}

/** The other end of a connection. */
export interface Peer {
  readonly ip: string;
  readonly connection: number;
}

/** What the calls of one listener share. */
interface CallContext {
  readonly limits: ListenerLimits;
  /** The calls whose message is still arriving, oldest first, with the time at which each began. */
  readonly reading: Map<GrpcCall, number>;
  peerOf(stream: ServerHttp2Stream): Peer;
}

class GrpcCall extends IncomingRequest {
  readonly windowBytes = HTTP2_SETTINGS.initialWindowSize;
  readonly #context: CallContext;
  readonly #stream: ServerHttp2Stream;
  readonly #headers: IncomingHttpHeaders;
  readonly #hasRoute: boolean;
  readonly #encoding: string;
  readonly #frame = new FrameReader();

  /** A call without a route is still authenticated first, so that only a known sender learns which paths exist. */
  constructor(
    context: CallContext,
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    route: string | undefined,
    metadata: Metadata,
  ) {
    super(context.limits, route ?? '', metadata);
    this.#context = context;
    this.#stream = stream;
    this.#headers = headers;
    this.#hasRoute = route !== undefined;
    this.#encoding = String(headers['grpc-encoding'] ?? 'identity');
    stream.on('close', () => this.abandon());
  }

  protected header(name: string): string {
    return String(this.#headers[name] ?? '');
  }

  protected client(): string {
    return this.#context.peerOf(this.#stream).ip;
  }

  protected override connection(): number {
    return this.#context.peerOf(this.#stream).connection;
  }

  protected pauseBody(): void {
    if (this.isAdmitted) this.#stream.pause();
  }

  protected resumeBody(): void {
    if (this.isAdmitted) this.#stream.resume();
  }

  /** Nothing has read the stream until here, so flow control has held the message back. */
  protected onAuthenticated(): void {
    if (!this.#hasRoute || !ENCODINGS.includes(this.#encoding)) {
      const message = this.#hasRoute
        ? `the grpc-encoding "${this.#encoding.slice(0, 64)}" is not supported`
        : `this receiver has no pipeline for ${this.#headers[':path']?.slice(0, 200)}`;
      this.refuse({ code: Code.UNIMPLEMENTED, message });
      return;
    }
    this.#context.reading.set(this, performance.now());
    this.#stream.on('data', (chunk: Buffer) => this.#onData(chunk)).on('end', () => this.#onEnd());
  }

  #onData(chunk: Buffer): void {
    discarded(chunk.length);
    if (!this.#context.reading.has(this)) return;
    const frame = this.#frame;
    const bytes = frame.push(chunk);
    if (frame.length < 0) return;
    if (!this.isAdmitted) {
      this.declaredBytes = frame.length;
      const isFlagValid = frame.flag === 0 || (frame.flag === 1 && this.#encoding !== 'identity');
      if (!this.admit(isFlagValid ? undefined : UNEXPECTED_FLAG)) return;
    }
    if (this.receivedBytes + bytes.length <= frame.length) this.append(bytes);
    else this.refuse(internal('a unary call must have exactly one message'));
  }

  #onEnd(): void {
    if (!this.#context.reading.delete(this)) return;
    if (this.receivedBytes === this.#frame.length) this.end();
    else this.refuse(internal('the call ended before its message did'));
  }

  protected toInbound(body: Buffer, metadata: Metadata): InboundRequest {
    const { route, senderKey: sender } = this;
    const { maxBytes } = this.limits;
    const encoding = this.#frame.flag ? this.#encoding : '';
    return { transport: 'grpc', route, contentType: PROTOBUF, encoding, body, maxBytes, metadata, sender };
  }

  protected respond(answer: Answer): void {
    this.#context.reading.delete(this);
    writeAnswer(this.#stream, answer);
  }
}

export interface GrpcCalls {
  serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void;
  /** Refuses the calls whose message has not arrived within `read_timeout`. */
  refuseOverdue(): void;
}

export function grpcCalls(
  { settings, routes }: GrpcSpec,
  ingress: Ingress,
  health: GrpcHealth,
  peerOf: (stream: ServerHttp2Stream) => Peer,
): GrpcCalls {
  const routeOfPath = new Map(Object.entries(routes));
  const limits = new ListenerLimits(ingress, {
    authenticator: settings.auth?.authenticator,
    maxBytes: (settings.max_recv_msg_size_mib || 4) * 1024 * 1024,
    maxBytesKey: 'max_recv_msg_size_mib',
  });
  const context: CallContext = { limits, reading: new Map(), peerOf };

  function serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on('error', ignore);
    if (headers[':method'] !== 'POST' || !/^application\/grpc($|;|\+proto)/.test(headers['content-type'] ?? '')) {
      stream.respond({ ':status': headers[':method'] === 'POST' ? 415 : 405 }, { endStream: true });
      return;
    }
    const route = routeOfPath.get(headers[':path'] ?? '');
    if (route === undefined && health.serve(stream, headers[':path'])) return;
    const metadata = settings.include_metadata ? metadataOf(headers, peerOf(stream).ip) : NO_METADATA;
    new GrpcCall(context, stream, headers, route, metadata).start();
  }

  function refuseOverdue(): void {
    for (const [call, startedAt] of context.reading) {
      if (performance.now() - startedAt < settings.read_timeout) break;
      call.refuse(unavailable(`the message did not arrive within ${settings.read_timeout / 1000} s (read_timeout)`));
    }
  }

  return { serve, refuseOverdue };
}
