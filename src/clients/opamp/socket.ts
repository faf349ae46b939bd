// The client's end of a WebSocket to an OpAMP server.
import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import { USER_AGENT } from '../../base/version.ts';
import type { ClientTls } from '../../config/network/tls.ts';
import { basicAuth, proxyFromEnvironment, tunnel } from '../../net/http/proxy.ts';
import { clientTlsOptions } from '../../net/tls/options.ts';
import { HttpStatusError } from './backoff.ts';

const HANDSHAKE_MS = 10_000;
export const PING_MS = 30_000;
/** The limit on a message from the server. */
export const MAX_REPLY_BYTES = 16 * 1024 * 1024;

export interface Server {
  readonly endpoint: string;
  readonly tls: ClientTls;
  readonly headers: Readonly<Record<string, string | string[]>>;
}

/**
 * Calls `use` as the socket opens, before any message can be missed. Rejects with an HttpStatusError, or another error.
 */
export async function dial<T>(server: Server, signal: AbortSignal, use: (socket: WebSocket) => T): Promise<T> {
  const url = new URL(server.endpoint);
  const headers = { 'user-agent': USER_AGENT, ...basicAuth('authorization', url), ...server.headers };
  [url.username, url.password] = ['', ''];
  const isTls = url.protocol === 'wss:';
  const proxy = proxyFromEnvironment(new URL(url.href.replace(/^ws/, 'http')));
  const tls = isTls && clientTlsOptions(server.tls);
  signal.throwIfAborted();
  const tunnelled: Socket | undefined =
    proxy && (await tunnel(proxy, `${url.hostname}:${url.port || (isTls ? 443 : 80)}`, signal));
  const through = tunnelled && (isTls ? { socket: tunnelled } : { createConnection: () => tunnelled });
  const limits = { handshakeTimeout: HANDSHAKE_MS, maxPayload: MAX_REPLY_BYTES, perMessageDeflate: false };
  const socket = new WebSocket(url, { ...(tls as object), ...through, ...limits, headers } as WebSocket.ClientOptions);
  const abandon = (): void => socket.terminate();
  signal.addEventListener('abort', abandon);
  return new Promise<T>((resolve, reject) => {
    socket.on('error', reject).once('open', () => resolve(use(socket)));
    socket.once('unexpected-response', (_, response) => {
      reject(new HttpStatusError(response.statusCode ?? 0, response.headers));
      abandon();
    });
    if (signal.aborted) abandon();
  }).finally(() => signal.removeEventListener('abort', abandon));
}

/** Resolves with the reason once the socket has closed. It closes the socket if nothing comes after a ping. */
export function untilLost(socket: WebSocket): Promise<Error> {
  let cause: Error | undefined;
  let isAlive = true;
  const markAlive = (): void => {
    isAlive = true;
  };
  const timer = setInterval(() => {
    if (isAlive) socket.ping();
    else {
      cause = new Error(`it did not answer a ping in ${PING_MS / 1000}s`);
      socket.terminate();
    }
    isAlive = false;
  }, PING_MS);
  socket.on('message', markAlive).on('pong', markAlive);
  socket.on('error', (error) => {
    cause ??= error;
  });
  return new Promise((resolve) => {
    socket.once('close', (code) => {
      clearInterval(timer);
      resolve(cause ?? new Error(`the connection closed with code ${code}`));
    });
  });
}

/** Starts the closing handshake, and destroys the socket if the peer has not finished it within a second. */
export function hangUp(socket: WebSocket, code: number, reason?: string): void {
  if (socket.readyState !== WebSocket.OPEN) return;
  const timer = setTimeout(() => socket.terminate(), 1000).unref();
  socket.once('close', () => clearTimeout(timer)).close(code, reason);
}
