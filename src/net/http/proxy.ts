// Outbound HTTP proxies: which one to use, and CONNECT tunnels through it.
import { type RequestOptions, request } from 'node:http';
import { request as requestTls } from 'node:https';
import type { Socket } from 'node:net';
import { getProxyForUrl } from 'proxy-from-env';
import { causeOfHttpStatus, SendError } from '../../contract/failure-cause.ts';

const TUNNEL_TIMEOUT_MS = 20_000;

/** The proxy that HTTPS_PROXY, HTTP_PROXY and NO_PROXY give. As in the Collector, loopback never goes through one. */
export function proxyFromEnvironment(target: URL): URL | undefined {
  const proxy = /^(localhost|127\.[\d.]+|\[::1\])$/.test(target.hostname) ? '' : getProxyForUrl(target.href);
  return proxy ? new URL(proxy) : undefined;
}

export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

export function basicAuth(header: string, { username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return {
    [header]: `Basic ${Buffer.from(`${decodeURIComponent(username)}:${decodeURIComponent(password)}`).toString('base64')}`,
  };
}

/** A connection to `authority` (host:port) through an HTTP proxy. `signal` ends only the wait for it. */
export function tunnel(proxy: URL, authority: string, signal: AbortSignal): Promise<Socket> {
  const options: RequestOptions = {
    method: 'CONNECT',
    host: hostOf(proxy),
    port: proxy.port,
    path: authority,
    headers: { host: authority, ...basicAuth('proxy-authorization', proxy) },
    agent: false,
    signal: AbortSignal.timeout(TUNNEL_TIMEOUT_MS),
  };
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const connecting = (proxy.protocol === 'https:' ? requestTls : request)(options).on('error', reject);
    const abandon = (): void => void connecting.destroy(signal.reason);
    signal.addEventListener('abort', abandon);
    connecting.once('close', () => signal.removeEventListener('abort', abandon));
    connecting.on('connect', (response, socket, early) => {
      if (response.statusCode !== 200) {
        socket.destroy();
        const status = response.statusCode ?? 0;
        reject(new SendError(`the proxy ${proxy.host} answered ${status}`, causeOfHttpStatus(status)));
        return;
      }
      if (early.length > 0) socket.unshift(early);
      resolve(socket);
    });
    connecting.end();
  });
}
