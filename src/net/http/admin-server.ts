// An HTTP server for operators and their tools, not for data: health, metrics, the live page.
import { createServer, type RequestListener } from 'node:http';
import type { ServerTls } from '../../config/network/tls.ts';
import { listenOn } from '../socket/bind.ts';
import { followCertificates, serverTlsOptions } from '../tls/options.ts';

const LIMITS = { requestTimeout: 10_000, headersTimeout: 10_000, connectionsCheckingInterval: 1000 };
const MAX_CONNECTIONS = 1024;

export interface AdminServer {
  /** The bound address. */
  readonly address: string;
  close(): void;
}

export async function openAdminServer(
  { endpoint, tls }: { readonly endpoint: string; readonly tls?: ServerTls },
  serve: RequestListener,
): Promise<AdminServer> {
  const server = tls
    ? (await import('node:https')).createServer({ ...LIMITS, ...serverTlsOptions(tls) }, serve)
    : createServer(LIMITS, serve);
  followCertificates(server, tls);
  const address = await listenOn(server, { endpoint, max_connections: MAX_CONNECTIONS }, { closesOldest: true });
  return { address, close: () => server.close().closeAllConnections() };
}
