// The calls of one gRPC listener. It reads headers and moves bytes; the message is the shard's to parse.
import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { discarded } from '../../base/addon/garbage.ts';
import { type AuthResult, reportAuthFailure, withIdentity } from '../../contract/auth.ts';
import { type Answer, type GrpcSpec, isRefusal } from '../../contract/listener.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { Code, internal, type Refusal, unavailable } from '../../otlp/refusal.ts';
import { metadataOf } from '../http/engine.ts';
import type { Ingress } from '../ingress.ts';
import { Body, bodyTooLarge, OVERLOADED } from '../request/body.ts';
import { STALLED } from '../request/stall-watch.ts';
import { SenderThrottle, type ThrottleDecision } from '../request/throttle.ts';
import { encodeStatus, PROTOBUF } from '../status.ts';
import { FrameReader, frameHeader, percentEncode } from './frame.ts';
import type { GrpcHealth } from './health.ts';

const ENCODINGS = ['identity', 'gzip', 'deflate', 'zstd', 'snappy'];
const HEADERS = { ':status': 200, 'content-type': 'application/grpc', 'grpc-accept-encoding': ENCODINGS.join(',') };
const OK_TRAILERS = { 'grpc-status': '0' };
const WAIT_FOR_TRAILERS = { waitForTrailers: true, sendDate: false };
const EMPTY_MESSAGE = frameHeader(0, false);

const ignore = (): void => {};

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK_TRAILERS);
}

function respond(stream: ServerHttp2Stream, answer: Answer): void {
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

export interface GrpcCalls {
  serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void;
  /** Refuses the calls that are past `read_timeout`. */
  sweep(): void;
}

export function grpcCalls(
  { settings, routes }: GrpcSpec,
  ingress: Ingress,
  health: GrpcHealth,
  clientOf: (stream: ServerHttp2Stream) => string,
): GrpcCalls {
  const routeOfPath = new Map(Object.entries(routes));
  const maxBytes = (settings.max_recv_msg_size_mib || 4) * 1024 * 1024;
  const tooLarge = bodyTooLarge(maxBytes, 'max_recv_msg_size_mib');
  const refused = ingress.counter('sluice_ingress_refused_requests');
  /** Calls whose message is still arriving, oldest first, with when they began. */
  const reading = new Map<(refusal: Refusal) => void, number>();
  const throttle = new SenderThrottle(ingress.budget.limit);

  function serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on('error', ignore);
    if (headers[':method'] !== 'POST' || !/^application\/grpc($|;|\+proto)/.test(headers['content-type'] ?? '')) {
      stream.respond({ ':status': headers[':method'] === 'POST' ? 415 : 405 }, { endStream: true });
      return;
    }
    const route = routeOfPath.get(headers[':path'] ?? '');
    if (route === undefined && health.serve(stream, headers[':path'])) return;
    const auth = settings.auth && ingress.authenticator(settings.auth.authenticator);
    const judged = (verdict: AuthResult | undefined): void => {
      if (stream.destroyed) return;
      if (verdict && !('identity' in verdict)) {
        refused.value++;
        reportAuthFailure(ingress, verdict, clientOf(stream));
        respond(stream, verdict);
      } else receive(stream, headers, route, verdict?.identity);
    };
    // Until something reads the stream, flow control holds its message back.
    const verdict = auth?.authenticate(String(headers[auth.header] ?? ''));
    if (verdict instanceof Promise) void verdict.then(judged);
    else judged(verdict);
  }

  function receive(
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    route: string | undefined,
    identity: Metadata | undefined,
  ): void {
    const metadata = withIdentity(
      settings.include_metadata ? metadataOf(headers, clientOf(stream)) : NO_METADATA,
      identity,
    );
    const encoding = String(headers['grpc-encoding'] ?? 'identity');
    const frame = new FrameReader();
    let body: Body | undefined;
    let pass: ThrottleDecision | undefined;
    let cancel: (() => void) | undefined;
    const finish = (answer: Answer): void => {
      cancel = undefined;
      reading.delete(refuse);
      body?.release();
      pass?.release?.();
      respond(stream, answer);
    };
    const refuse = (refusal: Refusal): void => {
      refused.value++;
      finish(refusal);
    };
    if (route === undefined || !ENCODINGS.includes(encoding)) {
      const message =
        route === undefined
          ? `this receiver has no pipeline for ${headers[':path']?.slice(0, 200)}`
          : `the grpc-encoding "${encoding.slice(0, 64)}" is not supported`;
      refuse({ code: Code.UNIMPLEMENTED, message });
      return;
    }

    reading.set(refuse, performance.now());
    stream.on('data', (chunk: Buffer) => {
      if (!reading.has(refuse)) return;
      discarded(chunk.length);
      const bytes = frame.push(chunk);
      if (frame.length < 0) return;
      if (!body) {
        pass = throttle.admit(route, metadata, frame.length);
        const isFlagValid = frame.flag === 0 || (frame.flag === 1 && encoding !== 'identity');
        const refusal = !isFlagValid
          ? internal('the message is marked as compressed, but no grpc-encoding fits')
          : frame.length > maxBytes
            ? tooLarge
            : (pass.refusal ?? ingress.refusal(frame.length));
        if (refusal) return refuse(refusal);
        body = new Body(ingress.budget, frame.length, () => refuse(STALLED));
      }
      if (body.size + bytes.length > frame.length) refuse(internal('a unary call must have exactly one message'));
      else if (!body.append(bytes)) refuse(OVERLOADED);
    });
    stream.on('end', () => {
      if (!reading.delete(refuse)) return;
      if (body?.size !== frame.length) return refuse(internal('the call ended before its message did'));
      const shardingKey =
        ingress.shardingKeys.length > 0 ? ingress.shardingKeys.map((name) => headers[name] ?? '').join('\n') : '';
      const request = {
        transport: 'grpc',
        route,
        contentType: PROTOBUF,
        encoding: frame.flag ? encoding : '',
        body: body.take(),
        maxBytes,
        metadata,
      } as const;
      cancel = ingress.request(request, shardingKey, (answer) => {
        throttle.recordAnswer(route, metadata, answer);
        finish(answer);
      });
    });
    stream.on('close', () => (reading.has(refuse) ? finish(undefined) : cancel?.()));
  }

  function sweep(): void {
    for (const [refuse, startedAt] of reading) {
      if (performance.now() - startedAt < settings.read_timeout) break;
      refuse(unavailable(`the message did not arrive within ${settings.read_timeout / 1000} s (read_timeout)`));
    }
  }

  return { serve, sweep };
}
