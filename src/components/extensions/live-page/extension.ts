// The live page's HTTP server: it serves the page's files, its state as JSON, and taps.
import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { messageOf } from '../../../base/errors.ts';
import type { ServerAuth } from '../../../contract/auth.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { type AdminServer, openAdminServer } from '../../../net/http/admin-server.ts';
import { isRetryable } from '../../../otlp/refusal.ts';
import type { Config } from './definition.ts';
import { whyForbidden } from './guard.ts';
import { PageMonitor } from './page-state.ts';
import { TapStreams } from './tap-streams.ts';

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};
const TYPES: Readonly<Record<string, string>> = {
  html: 'text/html',
  css: 'text/css',
  js: 'text/javascript',
  svg: 'image/svg+xml',
  json: 'application/json',
  text: 'text/plain',
};

function reply(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { 'content-type': `${TYPES[type]}; charset=utf-8` }).end(body);
}

function serveAsset(path: string, response: ServerResponse): void {
  const [, name, type] = /^\/([a-z]+\.(html|css|js|svg))$/.exec(path === '/' ? '/index.html' : path) ?? [];
  try {
    reply(response, 200, type, readFileSync(new URL(`./browser/${name}`, import.meta.url)));
  } catch {
    reply(response, 404, 'text', '404 not found\n');
  }
}

export const create: CreateExtension<Config> = (config, context) => {
  const names = [...config.allowed_hosts, parseEndpoint(config.endpoint).host.toLowerCase()];
  const auth = config.auth && context.extension<ServerAuth>(config.auth.authenticator);
  const gateway = context.gateway as GatewayState;
  const monitor = new PageMonitor(gateway, config.tap);
  const taps = new TapStreams(gateway);

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refuse = (status: number, why: string): void => reply(response, status, 'text', `${why}\n`);
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    const forbidden = whyForbidden(request.headers, names);
    if (forbidden) return refuse(403, forbidden);
    const authResult = await auth?.authenticate(String(request.headers[auth.header] ?? ''));
    if (auth && authResult && !('identity' in authResult)) {
      response.setHeader('www-authenticate', auth.challenge);
      return refuse(isRetryable(authResult) ? 503 : 401, authResult.message);
    }
    if (request.method !== 'GET') {
      response.setHeader('allow', 'GET');
      return refuse(405, 'the page is read-only');
    }
    const [path, query] = (request.url ?? '').split('?');
    if (path === '/api/state') reply(response, 200, 'json', JSON.stringify(await monitor.state()));
    else if (path === '/api/tap' && config.tap) taps.serve(new URLSearchParams(query), response, refuse);
    else if (path === '/api/tap') refuse(403, `taps are off (extensions::${context.id}::tap)`);
    // The Collector's zpages are under /debug/, so those addresses lead to the live page.
    else if (path.startsWith('/debug/')) response.writeHead(302, { location: '../' }).end();
    else serveAsset(path, response);
  }

  const listener = (request: IncomingMessage, response: ServerResponse): void =>
    void serve(request, response).catch((error: unknown) => {
      context.log.error('The live page failed', { error: messageOf(error) });
      response.destroy();
    });
  let server: AdminServer | undefined;
  const page = {
    url: '',
    async start() {
      server = await openAdminServer(config, listener);
      page.url = `http${config.tls ? 's' : ''}://${server.address}/`;
      monitor.start();
      context.log.info('Serving the live page', { url: page.url });
    },
    stop() {
      monitor.stop();
      server?.close();
    },
  };
  return page;
};
