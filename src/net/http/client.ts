// The one HTTP/1.1 client: kept-alive connections to one URL, with TLS and proxies.
// For a single request with a timeout or redirects, use request-once.ts, which builds on it.
import { setMaxListeners } from 'node:events';
import { Agent, type ClientRequest, type IncomingMessage, type RequestOptions, request } from 'node:http';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions, connect } from 'node:tls';
import { byteLengthOf } from '../../base/chunks.ts';
import { hasCode } from '../../base/errors.ts';
import { USER_AGENT } from '../../base/version.ts';
import type { HttpClientConfig } from '../../config/network/client.ts';
import type { HeaderEdit } from '../../contract/auth.ts';
import { type AnswerOwner, AnswerWait } from '../answer-wait.ts';
import type { HttpAnswer } from '../status.ts';
import { clientTlsOptions } from '../tls/options.ts';
import { basicAuth, hostOf, proxyFromEnvironment, tunnel } from './proxy.ts';

const MAX_ANSWER_BYTES = 64 * 1024;

/** The caller's handle on a request, through which it can cancel. An ExportRequest is one. */
export interface Cancellable extends AnswerOwner {
  /** The client sets it, and the caller calls it to cancel. */
  onCancel: (() => void) | undefined;
  readonly isCancelled: boolean;
  /** The client sets it when the answer comes: whether the socket has finished with the body's buffers. */
  isWritten?: boolean;
  readonly editHeaders?: HeaderEdit;
  /** Gives the caller Node's request object, for example to time the request's phases. */
  onRequest?(request: ClientRequest): void;
}

type ConfigKey = 'tls' | 'headers' | 'proxy_url' | 'disable_keep_alives' | 'max_conns_per_host' | 'idle_conn_timeout';

export interface HttpClientSettings extends Partial<Pick<HttpClientConfig, ConfigKey>> {
  /** Node's own TLS options, for certificates that do not come from a `tls` section. */
  readonly tlsOptions?: ConnectionOptions;
  /** Connect directly, whatever HTTP_PROXY and HTTPS_PROXY say. */
  readonly ignoresProxyEnvironment?: boolean;
}

export interface BufferedAnswer extends HttpAnswer {
  /** False when the connection ended within the body, or when reading stopped at the size limit. */
  readonly isComplete: boolean;
  /** Whether the client stopped reading, because the body was too long or too slow. */
  readonly isAbandoned: boolean;
}

type RequestHeaders = Readonly<Record<string, string>>;

const ignore = (): void => {};

function proxyFor(url: URL, { proxy_url, ignoresProxyEnvironment }: HttpClientSettings): URL | undefined {
  if (proxy_url) return new URL(proxy_url);
  return ignoresProxyEnvironment ? undefined : proxyFromEnvironment(url);
}

/** Writes the request. Exactly one of `onResponse` and `onError` is called. */
function send(
  options: RequestOptions,
  body: readonly Buffer[],
  owner: Cancellable,
  onResponse: (response: IncomingMessage, outgoing: ClientRequest) => void,
  onError: (error: Error) => void,
  mayResend = true,
): void {
  let isAnswered = false;
  const outgoing: ClientRequest = request(options, (response) => {
    isAnswered = true;
    owner.isWritten = outgoing.writableFinished;
    onResponse(response.on('error', ignore), outgoing);
  });
  outgoing.on('error', (error) => {
    if (isAnswered) return;
    // The backend closed an idle connection just as we reused it. That is no reason to back off.
    const wasStale = outgoing.reusedSocket && hasCode(error, 'ECONNRESET', 'EPIPE') && !owner.isCancelled;
    if (wasStale && mayResend) send(options, body, owner, onResponse, onError, false);
    else onError(error);
  });
  owner.onRequest?.(outgoing);
  owner.onCancel = () => outgoing.destroy();
  for (let i = 0; i < body.length - 1; i++) outgoing.write(body[i]);
  outgoing.end(body.at(-1));
}

/** Reads a response's body, up to a little more than `maxBytes`. `upload` is the request that it answers. */
export function readAnswer(
  response: IncomingMessage,
  upload: ClientRequest | undefined,
  maxBytes: number,
  owner: AnswerOwner,
  done: (answer: BufferedAnswer) => void,
): void {
  const { statusCode: status = 0, headers } = response;
  const wait = owner.acceptsCutAnswer ? new AnswerWait(owner, response, status < 300 ? upload : undefined) : undefined;
  const chunks: Buffer[] = [];
  let size = 0;
  response.on('data', (chunk: Buffer) => {
    if (size <= maxBytes) chunks.push(chunk);
    size += chunk.length;
    wait?.progressed();
    if (size <= maxBytes) return;
    if (wait) wait.stop();
    else response.destroy();
  });
  // The status has come, so a body that is cut off does not make the request fail.
  response.on('close', () => {
    wait?.end();
    const isAbandoned = size > maxBytes || wait?.isStopped === true;
    done({ status, headers, body: Buffer.concat(chunks), isComplete: response.complete && !isAbandoned, isAbandoned });
  });
}

export class HttpClient {
  readonly #agent: Agent;
  readonly #options: RequestOptions;
  readonly #headers: RequestHeaders;
  readonly #maxAnswerBytes: number;
  /** Ends the tunnels that are being made, which the agent does not know yet. */
  readonly #closing = new AbortController();

  constructor(address: string, config: HttpClientSettings, maxAnswerBytes = MAX_ANSWER_BYTES) {
    const url = new URL(address);
    const proxy = proxyFor(url, config);
    const isTls = url.protocol === 'https:';
    const portOf = (of: URL): number => Number(of.port || (of.protocol === 'https:' ? 443 : 80));
    // Plain HTTP goes to the proxy with the whole URL as its path; TLS goes through a tunnel.
    const relay = isTls ? undefined : proxy;
    const peer = relay ?? url;
    const path = `${relay ? url.origin : ''}${url.pathname}${url.search}`;

    this.#agent = new Agent({
      keepAlive: !config.disable_keep_alives,
      maxSockets: config.max_conns_per_host || Number.POSITIVE_INFINITY,
      timeout: config.idle_conn_timeout,
    });
    if (peer.protocol === 'https:') {
      const host = hostOf(peer);
      const tls: ConnectionOptions = {
        host,
        port: portOf(peer),
        ...(isTls && config.tls && clientTlsOptions(config.tls)),
        ...(isTls && config.tlsOptions),
      };
      tls.servername ||= isIP(host) ? undefined : host;
      const createConnection = (
        _: unknown,
        done: (error: Error | null, socket?: Duplex) => void,
      ): Duplex | undefined => {
        if (!proxy || relay) return connect(tls).setNoDelay();
        tunnel(proxy, `${url.hostname}:${portOf(url)}`, this.#closing.signal).then(
          (socket) => done(null, connect({ ...tls, socket })),
          done,
        );
        return undefined;
      };
      setMaxListeners(0, this.#closing.signal);
      Object.assign(this.#agent, { createConnection });
    }
    this.#options = { host: hostOf(peer), port: portOf(peer), path, agent: this.#agent };
    this.#headers = {
      host: url.host,
      'user-agent': USER_AGENT,
      ...basicAuth('authorization', url),
      ...(relay && basicAuth('proxy-authorization', relay)),
      ...config.headers,
    };
    this.#maxAnswerBytes = maxAnswerBytes;
  }

  /**
   * Sends a request and reads the answer. Reading stops once the body is past the limit, so it can be a little longer.
   */
  post(headers: RequestHeaders, body: readonly Buffer[], owner: Cancellable, method = 'POST'): Promise<BufferedAnswer> {
    const options = this.#optionsFor(method, headers, body, owner);
    return new Promise((resolve, reject) => {
      const readBody = (response: IncomingMessage, outgoing: ClientRequest): void =>
        readAnswer(response, outgoing, this.#maxAnswerBytes, owner, resolve);
      send(options, body, owner, readBody, reject);
    });
  }

  /** Sends a GET and resolves as soon as the response's headers have come. The caller reads and limits the body. */
  stream(headers: RequestHeaders, owner: Cancellable): Promise<IncomingMessage> {
    const options = this.#optionsFor('GET', headers, [], owner);
    return new Promise((resolve, reject) => send(options, [], owner, resolve, reject));
  }

  close(): void {
    this.#closing.abort();
    this.#agent.destroy();
  }

  #optionsFor(method: string, own: RequestHeaders, body: readonly Buffer[], owner: Cancellable): RequestOptions {
    const headers = { ...this.#headers, ...own, 'content-length': byteLengthOf(body) };
    owner.editHeaders?.(headers);
    return { ...this.#options, method, headers };
  }
}
