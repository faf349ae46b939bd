// Serves the POST requests of one HTTP listener: checks path, method and content headers, and writes the response.
// Request admission is in request/admission.ts, and a shard parses the body.

import {
  type Answer,
  type HttpDialect,
  type HttpSpec,
  type InboundRequest,
  isRefusal,
} from '../../contract/listener.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { type Refusal, unsupported } from '../../otlp/refusal.ts';
import type { Ingress, Listener } from '../ingress.ts';
import { IncomingRequest, ListenerLimits } from '../request/admission.ts';
import { encodeStatus, httpStatusOf, JSON_TYPE, PROTOBUF, statusJson } from '../status.ts';
import { corsHeaders, isPreflight } from './cors.ts';
import { headersFor, precheckFor, respondInDialect } from './dialect.ts';
import type { Exchange, Headers } from './engine.ts';
import { nodeHttp } from './node-engine.ts';
import { uwsHttp } from './uws-engine.ts';
import { watchedUws } from './uws-watch.ts';

const TEXT = { 'content-type': 'text/plain; charset=utf-8' };
/** A paused socket is read about once more. */
const SOCKET_BUFFER_BYTES = 64 * 1024;
const ANSWER_TYPES = { json: { 'content-type': JSON_TYPE }, protobuf: { 'content-type': PROTOBUF } };

function mediaTypeOf(header: string): string {
  return header === PROTOBUF || header === JSON_TYPE ? header : header.split(';')[0].trim().toLowerCase();
}

/** OTLP asks that the response has the same content type as the request. */
function respondInOtlp(exchange: Exchange, contentType: string, extra: Headers | undefined, answer: Answer): void {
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

/** What the requests of one listener share. */
interface RequestContext {
  readonly limits: ListenerLimits;
  readonly dialect: HttpDialect | undefined;
  /** The values of Content-Encoding that the listener takes. '' stands for no compression. */
  readonly encodings: ReadonlySet<string>;
  readonly includesMetadata: boolean;
}

function unsupportedEncoding(encoding: string, supported: ReadonlySet<string>): Refusal {
  const names = [...supported].map((name) => name || 'identity').join(', ');
  return unsupported(`the Content-Encoding "${encoding.slice(0, 64)}" is not supported; use one of: ${names}`);
}

class HttpRequest extends IncomingRequest {
  readonly windowBytes = SOCKET_BUFFER_BYTES;
  readonly #context: RequestContext;
  readonly #exchange: Exchange;
  readonly #contentType: string;
  readonly #extraHeaders: Headers | undefined;
  readonly #encoding: string;
  readonly #forDialect: InboundRequest['http'];
  #hasStartedReading = false;

  /** It copies the headers that it needs, since the exchange has them only until the handler returns. */
  constructor(
    context: RequestContext,
    exchange: Exchange,
    route: string,
    contentType: string,
    extraHeaders: Headers | undefined,
  ) {
    super(context.limits, route, context.includesMetadata ? exchange.headers() : NO_METADATA);
    const { dialect } = context;
    const encoding = exchange.header('content-encoding').toLowerCase();
    this.declaredBytes = Number(exchange.header('content-length')) || 0;
    this.#context = context;
    this.#exchange = exchange;
    this.#contentType = contentType;
    this.#extraHeaders = extraHeaders;
    this.#encoding = encoding === 'identity' ? '' : encoding;
    this.#forDialect = dialect && {
      query: exchange.query(),
      headers: headersFor(dialect, exchange, this.auth?.header),
    };
  }

  protected header(name: string): string {
    return this.#exchange.header(name);
  }

  protected client(): string {
    return this.#exchange.client();
  }

  /** uWebSockets.js drops a body unless reading starts before the handler returns, so this reads and then pauses. */
  protected pauseBody(): void {
    if (!this.#hasStartedReading) this.#startReading();
    this.#exchange.pause();
  }

  protected resumeBody(): void {
    this.#exchange.resume();
  }

  protected onAuthenticated(): void {
    const { encodings } = this.#context;
    const refusal = encodings.has(this.#encoding) ? undefined : unsupportedEncoding(this.#encoding, encodings);
    if (this.admit(refusal) && !this.#hasStartedReading) this.#startReading();
  }

  #startReading(): void {
    this.#hasStartedReading = true;
    this.#exchange.read(this);
  }

  protected toInbound(body: Buffer, metadata: Metadata): InboundRequest {
    const request: InboundRequest = {
      transport: 'http',
      route: this.route,
      contentType: this.#contentType,
      encoding: this.#encoding,
      body,
      maxBytes: this.limits.maxBytes,
      metadata,
      sender: this.senderKey,
    };
    return this.#forDialect ? Object.assign(request, { http: this.#forDialect }) : request;
  }

  protected respond(answer: Answer, challenge: string | undefined): void {
    const { dialect } = this.#context;
    const extra =
      challenge === undefined ? this.#extraHeaders : { ...this.#extraHeaders, 'www-authenticate': challenge };
    if (dialect) respondInDialect(dialect, this.#exchange, extra, answer);
    else respondInOtlp(this.#exchange, this.#contentType, extra, answer);
  }
}

function handlerFor(
  { settings, routes, contentTypes, dialect }: HttpSpec,
  ingress: Ingress,
): (exchange: Exchange) => void {
  const routeOfPath = new Map(Object.entries(routes));
  const fixedHeaders = Object.keys(settings.response_headers).length > 0 ? settings.response_headers : undefined;
  const precheck = dialect && precheckFor(dialect, ingress);
  const context: RequestContext = {
    limits: new ListenerLimits(ingress, {
      authenticator: settings.auth?.authenticator,
      maxBytes: settings.max_request_body_size,
      maxBytesKey: 'max_request_body_size',
    }),
    dialect,
    encodings: new Set<string>(settings.compression_algorithms),
    includesMetadata: settings.include_metadata,
  };

  return (exchange) => {
    const extra = settings.cors ? { ...fixedHeaders, ...corsHeaders(settings.cors, exchange) } : fixedHeaders;
    if (settings.cors && isPreflight(exchange)) return exchange.respond(204, extra ?? {}, '');
    if (precheck?.(exchange, extra)) return;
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
    new HttpRequest(context, exchange, route, contentType, extra).start();
  };
}

export async function listenHttp(spec: HttpSpec, ingress: Ingress): Promise<Listener> {
  const handle = handlerFor(spec, ingress);
  const uws = await uwsHttp(spec.settings, handle, spec.dialect !== undefined);
  if (!uws) return nodeHttp(spec.settings, ingress, handle);
  return watchedUws(uws, () => nodeHttp({ ...spec.settings, endpoint: uws.address }, ingress, handle), ingress.log);
}
