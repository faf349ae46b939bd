// The HTTP engine on uWebSockets.js, which takes half the CPU of node:http on small requests. It runs on the main
// thread only, because ending a worker that holds one of its listeners aborts the process.
import { STATUS_CODES } from 'node:http';
import { createRequire } from 'node:module';
import { SocketAddress } from 'node:net';
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { bindAddress, formatEndpoint, parseEndpoint, plainAddress } from '../../base/endpoint.ts';
import type { HttpServerConfig } from '../../config/network/server.ts';
import { CLIENT_ADDRESS } from '../../contract/auth.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Listener } from '../ingress.ts';
import { findUnused } from '../socket/bind.ts';
import { type BodyReader, type Exchange, type Headers, MAX_HEADER_BYTES } from './engine.ts';
import { hasDescriptorsForUws } from './uws-watch.ts';

interface UwsRequest {
  getCaseSensitiveMethod(): string;
  getUrl(): string;
  getQuery(): string | undefined;
  getHeader(name: string): string;
  forEach(visit: (name: string, value: string) => void): void;
}

interface UwsResponse {
  onData(listener: (chunk: ArrayBuffer, isLast: boolean) => void): void;
  onAborted(listener: () => void): void;
  getRemoteAddressAsText(): ArrayBuffer;
  pause(): void;
  resume(): void;
  cork(write: () => void): void;
  writeStatus(status: string): void;
  writeHeader(name: string, value: string): void;
  end(body: Uint8Array | string, closeConnection: boolean): void;
}

interface UwsApp {
  any(pattern: string, handle: (response: UwsResponse, request: UwsRequest) => void): UwsApp;
  listen(host: string, port: number, options: number, done: (socket: object | false) => void): void;
  close?(): void;
}

interface Uws {
  App(): UwsApp;
  us_socket_local_port(socket: object): number;
  us_listen_socket_close(socket: object): void;
}

/** Without this option, a second process could bind the same port and get no error. */
const LIBUS_LISTEN_EXCLUSIVE_PORT = 1;

function load(allowsUnofficial: boolean): Uws | undefined {
  process.env.UWS_HTTP_MAX_HEADERS_SIZE ??= String(MAX_HEADER_BYTES);
  const require = createRequire(import.meta.url);
  const loaders = [
    () => require('uWebSockets.js'),
    // The unofficial build, for development. Its entry point could fall back to node:http, so this loads the binary.
    () => {
      const root = join(dirname(require.resolve('@trufflesuite/uws-js-unofficial')), '..');
      return require(join(root, `binaries/uws_${process.platform}_${process.arch}_${process.versions.modules}.node`));
    },
  ];
  for (const loader of allowsUnofficial ? loaders : loaders.slice(0, 1)) {
    try {
      return loader() as Uws;
    } catch {}
  }
  return undefined;
}

class UwsExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly #request: UwsRequest;
  readonly #response: UwsResponse;
  readonly #server: { isStopping: boolean };
  /** Once the response is sent or aborted, any use of it throws. */
  #isOver = false;

  constructor(request: UwsRequest, response: UwsResponse, server: { isStopping: boolean }) {
    this.method = request.getCaseSensitiveMethod();
    this.path = request.getUrl();
    this.#request = request;
    this.#response = response;
    this.#server = server;
  }

  query(): string {
    return this.#request.getQuery() ?? '';
  }

  header(name: string): string {
    return this.#request.getHeader(name);
  }

  headers(): Metadata {
    const metadata: Record<string, string> = Object.create(null);
    this.#request.forEach((name, value) => {
      metadata[name] = name in metadata ? `${metadata[name]}, ${value}` : value;
    });
    metadata[CLIENT_ADDRESS] = this.client();
    return metadata;
  }

  client(): string {
    const address = Buffer.from(this.#response.getRemoteAddressAsText()).toString();
    // uWebSockets.js writes an IPv6 address in its long form.
    return address.includes(':') ? plainAddress(new SocketAddress({ address, family: 'ipv6' }).address) : address;
  }

  read(reader: BodyReader): void {
    this.#response.onAborted(() => {
      this.#isOver = true;
      reader.abandon();
    });
    this.#response.onData((chunk, isLast) => {
      if (chunk.byteLength > 0) reader.append(new Uint8Array(chunk));
      if (isLast) reader.end();
    });
  }

  pause(): void {
    this.#response.pause();
  }

  resume(): void {
    if (!this.#isOver) this.#response.resume();
  }

  respond(status: number, headers: Headers, body: Uint8Array | string): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const response = this.#response;
    response.cork(() => {
      if (status !== 200) response.writeStatus(`${status} ${STATUS_CODES[status]}`);
      for (const name in headers) response.writeHeader(name, headers[name]);
      response.end(body, this.#server.isStopping);
    });
  }
}

/** uWebSockets.js has fixed timeouts, and no client certificates, trusted proxies or limits on connections. */
const canServe = (settings: HttpServerConfig): boolean =>
  isMainThread &&
  hasDescriptorsForUws() &&
  settings.transport === 'tcp' &&
  settings.keep_alives_enabled &&
  !(
    settings.tls ||
    settings.proxy_protocol ||
    settings.max_connections ||
    settings.max_connection_age ||
    settings.read_timeout ||
    settings.read_header_timeout ||
    settings.write_timeout ||
    settings.idle_timeout
  );

/** Undefined when uWebSockets.js cannot serve, for any reason. If the port is the reason, node:http then reports it. */
export async function uwsHttp(
  settings: HttpServerConfig,
  handle: (exchange: Exchange) => void,
  hasDialect = false,
): Promise<Listener | undefined> {
  const engine = process.env.SLUICE_HTTP;
  // The unofficial build never answers a request with _ or . in a header's name, and tenants' headers may well have
  // one.
  const allowsUnofficial = engine === 'uws' || !(settings.include_metadata || settings.auth || hasDialect);
  const uws = canServe(settings) && engine !== 'node' ? load(allowsUnofficial) : undefined;
  if (!uws) return undefined;
  const { host, port: asked } = parseEndpoint(settings.endpoint);
  // Given port 0, uWebSockets.js leaves out SO_REUSEADDR, and node:http could then not take over the port.
  const port = asked || parseEndpoint(await findUnused(settings, false)).port;
  const ip = (await bindAddress(host).catch(() => host)) ?? '::';
  const state = { isStopping: false };
  const app = uws.App().any('/*', (response, request) => handle(new UwsExchange(request, response, state)));
  const socket = await new Promise<object | false>((resolve) =>
    app.listen(ip, port, LIBUS_LISTEN_EXCLUSIVE_PORT, resolve),
  );
  if (!socket) return undefined;
  const stopListening = (): void => {
    if (!state.isStopping) uws.us_listen_socket_close(socket);
    state.isStopping = true;
  };
  return {
    address: formatEndpoint(ip, uws.us_socket_local_port(socket)),
    engine: 'uWebSockets.js',
    stopIntake: async () => stopListening(),
    close() {
      stopListening();
      app.close?.();
    },
  };
}
