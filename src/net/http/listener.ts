// Takes POST bodies for a receiver. It reads headers and moves bytes; the body is the shard's to parse.

import { type AuthResult, reportAuthFailure, withIdentity } from '../../contract/auth.ts';
import { type Answer, type HttpSpec, isRefusal } from '../../contract/listener.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { Code, type Refusal, unsupported } from '../../otlp/refusal.ts';
import type { Ingress, Listener } from '../ingress.ts';
import { Body, bodyTooLarge, OVERLOADED } from '../request/body.ts';
import { STALLED } from '../request/stall-watch.ts';
import { SenderThrottle, type ThrottleDecision } from '../request/throttle.ts';
import { encodeStatus, httpStatusOf, JSON_TYPE, PROTOBUF, statusJson } from '../status.ts';
import { corsHeaders, isPreflight } from './cors.ts';
import { headersFor, respondIn, screenFor } from './dialect.ts';
import type { Exchange, Headers } from './engine.ts';
import { nodeHttp } from './node-engine.ts';
import { uwsHttp } from './uws-engine.ts';

const TEXT = { 'content-type': 'text/plain; charset=utf-8' };
const ANSWER_TYPES = { json: { 'content-type': JSON_TYPE }, protobuf: { 'content-type': PROTOBUF } };

function mediaTypeOf(header: string): string {
  return header === PROTOBUF || header === JSON_TYPE ? header : header.split(';')[0].trim().toLowerCase();
}

/** In the request's own encoding, as OTLP asks. */
function respond(exchange: Exchange, contentType: string, extra: Headers | undefined, answer: Answer): void {
  const isProtobuf = contentType === PROTOBUF;
  const type = isProtobuf ? ANSWER_TYPES.protobuf : ANSWER_TYPES.json;
  const headers = extra ? { ...extra, ...type } : type;
  if (!isRefusal(answer)) {
    exchange.respond(200, headers, answer?.body ?? (isProtobuf ? '' : '{}'));
    return;
  }
  const retry =
    answer.retryAfterMs === undefined ? undefined : { 'retry-after': String(Math.ceil(answer.retryAfterMs / 1000)) };
  exchange.respond(
    httpStatusOf(answer),
    { ...headers, ...retry },
    isProtobuf ? encodeStatus(answer) : statusJson(answer),
  );
}

function handlerFor(
  { settings, routes, contentTypes, dialect }: HttpSpec,
  ingress: Ingress,
): (exchange: Exchange) => void {
  const routeOfPath = new Map(Object.entries(routes));
  const encodings = new Set<string>(settings.compression_algorithms);
  const maxBytes = settings.max_request_body_size;
  const tooLarge = bodyTooLarge(maxBytes, 'max_request_body_size');
  const fixedHeaders = Object.keys(settings.response_headers).length > 0 ? settings.response_headers : undefined;
  const refused = ingress.counter('sluice_ingress_refused_requests');
  const throttle = new SenderThrottle(ingress.budget.limit);
  const screen = dialect && screenFor(dialect, ingress);

  function refusalOf(encoding: string, length: number): Refusal | undefined {
    if (encodings.has(encoding)) return length > maxBytes ? tooLarge : undefined;
    const names = [...encodings].map((name) => name || 'identity').join(', ');
    return unsupported(`the Content-Encoding "${encoding.slice(0, 64)}" is not supported; use one of: ${names}`);
  }

  function receive(exchange: Exchange, route: string, contentType: string, extra: Headers | undefined): void {
    const named = exchange.header('content-encoding').toLowerCase();
    const encoding = named === 'identity' ? '' : named;
    const length = Number(exchange.header('content-length')) || 0;
    const shardingKey =
      ingress.shardingKeys.length > 0 ? ingress.shardingKeys.map((name) => exchange.header(name)).join('\n') : '';
    const auth = settings.auth && ingress.authenticator(settings.auth.authenticator);
    const http = dialect && { query: exchange.query(), headers: headersFor(dialect, exchange, auth?.header) };
    const body = new Body(ingress.budget, length, () => state === 'reading' && refuse(STALLED));
    let metadata = settings.include_metadata ? exchange.headers() : NO_METADATA;
    let state: 'judging' | 'reading' | 'waiting' | 'over' = 'judging';
    let isWhole = false;
    let pass: ThrottleDecision | undefined;
    let cancel: (() => void) | undefined;

    const finish = (answer: Answer): void => {
      state = 'over';
      body.release();
      pass?.release?.();
      if (dialect) respondIn(dialect, exchange, extra, answer);
      else respond(exchange, contentType, extra, answer);
    };
    const refuse = (refusal: Refusal): void => {
      refused.value++;
      if (auth && refusal.code === Code.UNAUTHENTICATED) extra = { ...extra, 'www-authenticate': auth.challenge };
      finish(refusal);
    };
    const admit = (verdict: AuthResult | undefined): boolean => {
      if (verdict && !('identity' in verdict)) {
        reportAuthFailure(ingress, verdict, exchange.client());
        refuse(verdict);
        return false;
      }
      metadata = withIdentity(metadata, verdict?.identity);
      pass = throttle.admit(route, metadata, length);
      const refusal = refusalOf(encoding, length) ?? pass.refusal ?? ingress.refusal(length);
      if (refusal) refuse(refusal);
      else state = 'reading';
      return !refusal;
    };
    const submit = (): void => {
      state = 'waiting';
      const request = {
        transport: 'http',
        route,
        contentType,
        encoding,
        body: body.take(),
        maxBytes,
        metadata,
        ...(http && { http }),
      } as const;
      cancel = ingress.request(request, shardingKey, (answer) => {
        throttle.recordAnswer(route, metadata, answer);
        finish(answer);
      });
    };

    const verdict = auth?.authenticate(exchange.header(auth.header));
    if (!(verdict instanceof Promise || admit(verdict))) return;
    let excess: Refusal | undefined;
    exchange.read(
      (chunk) => {
        if (state === 'over' || excess) return;
        if (body.size + chunk.length > maxBytes) excess = tooLarge;
        else if (!body.append(chunk)) excess = OVERLOADED;
        if (excess && state === 'reading') refuse(excess);
      },
      () => {
        isWhole = true;
        if (state === 'reading') submit();
      },
      () => (state === 'waiting' ? cancel?.() : state !== 'over' && finish(undefined)),
    );
    if (!(verdict instanceof Promise)) return;
    exchange.pause();
    void verdict.then((known) => {
      exchange.resume();
      if (state === 'over' || !admit(known)) return;
      if (excess) refuse(excess);
      else if (isWhole) submit();
    });
  }

  return (exchange) => {
    const extra = settings.cors ? { ...fixedHeaders, ...corsHeaders(settings.cors, exchange) } : fixedHeaders;
    if (settings.cors && isPreflight(exchange)) return exchange.respond(204, extra ?? {}, '');
    if (screen?.(exchange, extra)) return;
    const route = routeOfPath.get(exchange.path) ?? dialect?.otherPaths;
    if (route === undefined)
      return exchange.respond(
        404,
        { ...extra, ...TEXT },
        `404 not found; this receiver serves ${[...routeOfPath.keys()].join(', ')}\n`,
      );
    if (exchange.method !== 'POST')
      return exchange.respond(
        405,
        { ...extra, ...TEXT, allow: 'POST' },
        exchange.method === 'HEAD' ? '' : '405 method not allowed; use POST\n',
      );
    const contentType = mediaTypeOf(exchange.header('content-type'));
    if (contentTypes && !contentTypes.includes(contentType)) {
      return exchange.respond(
        415,
        { ...extra, ...TEXT },
        `415 unsupported media type; use ${contentTypes.join(' or ')}\n`,
      );
    }
    receive(exchange, route, contentType, extra);
  };
}

export async function listenHttp(spec: HttpSpec, ingress: Ingress): Promise<Listener> {
  const handle = handlerFor(spec, ingress);
  return (await uwsHttp(spec.settings, handle, spec.dialect !== undefined)) ?? nodeHttp(spec.settings, ingress, handle);
}
