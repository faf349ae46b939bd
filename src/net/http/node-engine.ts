// The HTTP engine on node:http. It supports every setting, and serves whenever uWebSockets.js cannot.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { discarded } from '../../base/addon/garbage.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { withJitter } from '../grpc/keepalive.ts';
import { type Acceptor, startAccepting } from '../socket/acceptor.ts';
import { serverTlsOptions } from '../tls/options.ts';
import {
  type BodyReader,
  type Exchange,
  type Headers,
  type HttpEngine,
  MAX_HEADER_BYTES,
  metadataOf,
} from './engine.ts';

const discardChunk = (chunk: Buffer): void => discarded(chunk.length);

class NodeExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #acceptor: Acceptor;

  constructor(request: IncomingMessage, response: ServerResponse, acceptor: Acceptor) {
    const url = request.url ?? '';
    this.method = request.method ?? '';
    this.path = url.includes('?') ? url.slice(0, url.indexOf('?')) : url;
    this.#request = request;
    this.#response = response;
    this.#acceptor = acceptor;
  }

  query(): string {
    return (this.#request.url ?? '').slice(this.path.length + 1);
  }

  header(name: string): string {
    return String(this.#request.headers[name] ?? '');
  }

  headers(): Metadata {
    return metadataOf(this.#request.headers, this.client());
  }

  client(): string {
    return this.#acceptor.endsOf(this.#request.socket).peer.ip;
  }

  read(reader: BodyReader): void {
    this.#request
      .on('data', (chunk: Buffer) => reader.append(chunk))
      .on('data', discardChunk)
      .on('end', () => reader.end());
    this.#response.on('close', () => this.#response.writableEnded || reader.abandon());
  }

  pause(): void {
    this.#request.pause();
  }

  resume(): void {
    this.#request.resume();
  }

  respond(status: number, headers: Headers, body: Uint8Array | string): void {
    if (this.#response.destroyed) return;
    const length = status === 204 ? undefined : { 'content-length': Buffer.byteLength(body) };
    this.#response.writeHead(status, { ...headers, ...length }).end(body);
  }
}

export const nodeHttp: HttpEngine = async (settings, ingress, handle) => {
  const requestTimeout = settings.read_timeout || 60_000;
  const options = {
    requestTimeout,
    headersTimeout: Math.min(settings.read_header_timeout || 10_000, requestTimeout),
    // Longer than the 60 s of the usual load balancers, so that the load balancer closes an idle connection first.
    keepAliveTimeout: settings.idle_timeout || 120_000,
    maxHeaderSize: MAX_HEADER_BYTES,
    connectionsCheckingInterval: 1000,
  };
  let keepsAlive = settings.keep_alives_enabled;
  const endsAt = new WeakMap<Socket, number>();
  const isOld = (socket: Socket): boolean => {
    if (!endsAt.has(socket)) endsAt.set(socket, performance.now() + withJitter(settings.max_connection_age));
    return performance.now() > (endsAt.get(socket) as number);
  };
  const serve = (request: IncomingMessage, response: ServerResponse): void => {
    if (!keepsAlive || (settings.max_connection_age > 0 && isOld(request.socket))) response.shouldKeepAlive = false;
    if (settings.write_timeout) response.setTimeout(settings.write_timeout, () => response.destroy());
    handle(new NodeExchange(request, response, acceptor));
  };
  const server = settings.tls
    ? (await import('node:https')).createServer({ ...options, ...serverTlsOptions(settings.tls) }, serve)
    : createServer(options, serve);
  const acceptor = await startAccepting(server, settings, ingress);
  return {
    address: acceptor.address,
    engine: 'node:http',
    async stopIntake() {
      keepsAlive = false;
      acceptor.close();
    },
    close() {
      acceptor.close();
      server.closeAllConnections();
    },
  };
};
