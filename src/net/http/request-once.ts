// Single HTTP requests, each on a connection of its own, with a timeout, a size limit and optional redirects.
import type { IncomingMessage } from 'node:http';
import { MAX_DELAY_MS } from '../../base/clock.ts';
import { type BufferedAnswer, type Cancellable, HttpClient, type HttpClientSettings } from './client.ts';

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);

export class HttpTimeoutError extends Error {}

export interface StreamRequest extends Pick<Cancellable, 'editHeaders' | 'onRequest'> {
  readonly url: string;
  /** TLS, proxy and headers. After a redirect to another origin, neither these headers nor `editHeaders` are used. */
  readonly settings: HttpClientSettings;
  /** When this time is up, the request fails with an HttpTimeoutError. 0 or left out: no limit. */
  readonly timeoutMs?: number;
  /** When it aborts, the request fails with its reason. */
  readonly signal?: AbortSignal;
}

export interface SingleRequest extends StreamRequest {
  /** Default: GET. */
  readonly method?: string;
  readonly body?: string;
  /** The rest of a longer body is not read. The answer's body is then longer than this, and `isComplete` is false. */
  readonly maxBytes: number;
  /** 0 or left out: a redirect is returned like any other answer. */
  readonly maxRedirects?: number;
}

/** The connection of one request, or one after another when it is redirected. */
class SingleUse implements Cancellable {
  onCancel: Cancellable['onCancel'];
  isCancelled = false;
  editHeaders: Cancellable['editHeaders'];
  readonly onRequest: Cancellable['onRequest'];
  readonly #request: StreamRequest;
  #client: HttpClient | undefined;

  constructor(request: StreamRequest) {
    this.#request = request;
    this.onRequest = request.onRequest;
  }

  /** Closes the previous connection, and makes a client for `url`. */
  clientFor(url: string, maxBytes?: number): HttpClient {
    const { settings, editHeaders } = this.#request;
    const { protocol, origin } = new URL(url);
    if (protocol !== 'http:' && protocol !== 'https:') throw new Error('the URL must start with http:// or https://');
    const isFirstOrigin = origin === new URL(this.#request.url).origin;
    const pool = { disable_keep_alives: true, max_conns_per_host: 0, idle_conn_timeout: 0 };
    this.#client?.close();
    this.#client = new HttpClient(url, { ...settings, ...pool, ...(!isFirstOrigin && { headers: {} }) }, maxBytes);
    this.editHeaders = isFirstOrigin ? editHeaders : undefined;
    return this.#client;
  }

  /** Runs `work` until the request's timeout or signal ends it. The connection is closed if it fails. */
  async limit<T>(work: () => Promise<T>): Promise<T> {
    const { url, timeoutMs, signal } = this.#request;
    signal?.throwIfAborted();
    const { host } = new URL(url);
    let timer: NodeJS.Timeout | undefined;
    let abort = (): void => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        const timeOut = (): void => reject(new HttpTimeoutError(`no answer from ${host} within ${timeoutMs} ms`));
        if (timeoutMs) timer = setTimeout(timeOut, Math.min(timeoutMs, MAX_DELAY_MS));
        abort = () => reject(signal?.reason);
        signal?.addEventListener('abort', abort);
        work().then(resolve, reject);
      });
    } catch (error) {
      this.close();
      throw error;
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    }
  }

  close(): void {
    this.isCancelled = true;
    this.onCancel?.();
    this.#client?.close();
  }
}

async function followRedirects(request: SingleRequest, connection: SingleUse): Promise<BufferedAnswer> {
  const { maxBytes, maxRedirects = 0 } = request;
  let { url, method = 'GET', body } = request;
  for (let redirects = 0; redirects <= maxRedirects; redirects++) {
    const answer = await connection
      .clientFor(url, maxBytes)
      .post({}, body ? [Buffer.from(body)] : [], connection, method);
    const { location } = answer.headers;
    const isRedirect = REDIRECT_STATUSES.has(answer.status) && typeof location === 'string';
    if (!isRedirect || maxRedirects === 0 || connection.isCancelled) return answer;
    url = URL.canParse(location, url) ? new URL(location, url).href : '';
    if (!/^https?:/.test(url)) throw new Error('it redirects to something that is no HTTP URL');
    if (answer.status < 307) [method, body] = [method === 'HEAD' ? method : 'GET', undefined];
  }
  throw new Error(`it redirects more than ${maxRedirects} times`);
}

/** Sends one request and reads its answer, whatever the status. The timeout covers all redirects and the body. */
export async function requestOnce(request: SingleRequest): Promise<BufferedAnswer> {
  const connection = new SingleUse(request);
  const answer = await connection.limit(() => followRedirects(request, connection));
  connection.close();
  return answer;
}

/**
 * Sends one GET, and gives the response as a stream. The timeout covers only the wait for the headers, but the signal
 * also ends the stream. The connection closes with the stream.
 */
export async function openStream(request: StreamRequest): Promise<IncomingMessage> {
  const { url, signal } = request;
  const connection = new SingleUse(request);
  const response = await connection.limit(() => connection.clientFor(url).stream({}, connection));
  const close = (): void => {
    signal?.removeEventListener('abort', close);
    connection.close();
  };
  signal?.addEventListener('abort', close);
  if (signal?.aborted) close();
  return response.once('close', close);
}
