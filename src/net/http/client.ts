import { Agent, type ClientRequest, type RequestOptions, request } from 'node:http';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions, connect } from 'node:tls';
import { byteLengthOf } from '../../base/chunks.ts';
import { hasCode } from '../../base/errors.ts';
import { USER_AGENT } from '../../base/version.ts';
import type { HttpClientConfig } from '../../config/network/client.ts';
import type { HeaderEdit } from '../../contract/auth.ts';
import type { HttpAnswer } from '../status.ts';
import { clientTlsOptions } from '../tls/options.ts';
import { basicAuth, hostOf, proxyFromEnvironment, tunnel } from './proxy.ts';

const MAX_ANSWER_BYTES = 64 * 1024;

/** Whoever may give up on a request. An ExportRequest is one. */
export interface Cancellable {
  onCancel: (() => void) | undefined;
  readonly isCancelled: boolean;
  isWritten?: boolean;
  readonly editHeaders?: HeaderEdit;
  /** For one who times its phases. */
  onRequest?(request: ClientRequest): void;
}

type Settings = Pick<
  HttpClientConfig,
  'tls' | 'headers' | 'proxy_url' | 'disable_keep_alives' | 'max_conns_per_host' | 'idle_conn_timeout'
>;

/** Posts to one URL over kept-alive connections. */
export class HttpClient {
  readonly #agent: Agent;
  readonly #options: RequestOptions;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #maxAnswerBytes: number;

  constructor(address: string, config: Settings, maxAnswerBytes = MAX_ANSWER_BYTES) {
    const url = new URL(address);
    const proxy = config.proxy_url ? new URL(config.proxy_url) : proxyFromEnvironment(url);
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
        servername: isIP(host) ? undefined : host,
        ...(isTls && clientTlsOptions(config.tls)),
      };
      const createConnection = (
        _: unknown,
        done: (error: Error | null, socket?: Duplex) => void,
      ): Duplex | undefined => {
        if (!proxy || relay) return connect(tls).setNoDelay();
        tunnel(proxy, `${url.hostname}:${portOf(url)}`).then((socket) => done(null, connect({ ...tls, socket })), done);
        return undefined;
      };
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

  post(
    headers: Readonly<Record<string, string>>,
    body: readonly Buffer[],
    owner: Cancellable,
    method = 'POST',
  ): Promise<HttpAnswer> {
    const options = {
      ...this.#options,
      method,
      headers: { ...this.#headers, ...headers, 'content-length': byteLengthOf(body) },
    };
    owner.editHeaders?.(options.headers);
    return new Promise((resolve, reject) => {
      const send = (mayResend: boolean): void => {
        let isAnswered = false;
        const outgoing: ClientRequest = request(options, (response) => {
          isAnswered = true;
          owner.isWritten = outgoing.writableFinished;
          const chunks: Buffer[] = [];
          let size = 0;
          const finish = (): void =>
            resolve({ status: response.statusCode ?? 0, headers: response.headers, body: Buffer.concat(chunks) });
          response.on('data', (chunk: Buffer) => {
            chunks.push(chunk);
            size += chunk.length;
            if (size > this.#maxAnswerBytes) response.destroy();
          });
          // The status has come, so a body that is cut off does not make it a failure.
          response.on('error', () => {}).on('close', finish);
        });
        outgoing.on('error', (error) => {
          if (isAnswered) return;
          // The backend closed an idle connection just as we took it. That is no reason to back off.
          const wasStale = outgoing.reusedSocket && hasCode(error, 'ECONNRESET', 'EPIPE') && !owner.isCancelled;
          if (wasStale && mayResend) send(false);
          else reject(error);
        });
        owner.onRequest?.(outgoing);
        owner.onCancel = () => outgoing.destroy();
        for (let i = 0; i < body.length - 1; i++) outgoing.write(body[i]);
        outgoing.end(body.at(-1));
      };
      send(true);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
