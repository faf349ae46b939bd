// Accepts connections for any of Node's servers. It binds the address, renews certificates, reads the PROXY protocol's
// header, and limits the number of connections.
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { ServerTls } from '../../config/network/tls.ts';
import type { StreamInfo } from '../../contract/listener.ts';
import type { Ingress } from '../ingress.ts';
import { followCertificates } from '../tls/options.ts';
import { type Binding, listenOn } from './bind.ts';
import { endsOf, ProxyProtocolReader, type ProxySettings } from './proxy-protocol.ts';

export interface Acceptor {
  readonly address: string;
  /** The addresses of both ends: those in a trusted load balancer's PROXY header, or else the socket's own. */
  endsOf(socket: Socket): StreamInfo;
  /** Stops accepting. Connections that the server has already stay open. */
  close(): void;
}

export async function startAccepting(
  server: Server,
  settings: Binding & { readonly tls?: ServerTls; readonly proxy_protocol?: ProxySettings },
  ingress: Pick<Ingress, 'log' | 'counter'>,
): Promise<Acceptor> {
  const refused = ingress.counter('sluice_ingress_refused_connections');
  const refuse = (reason: string): void => {
    refused.value++;
    ingress.log.warn('A connection was closed', { reason });
  };
  server.on('tlsClientError', ({ code, reason }: { code?: string; reason?: string }, socket: TLSSocket) => {
    const fault = String(socket.authorizationError ?? reason ?? code);
    // A load balancer's health check connects and leaves, which is not worth a warning.
    if (fault !== 'ECONNRESET') refuse(`its TLS handshake failed: ${fault}`);
    socket.destroy();
  });
  followCertificates(server, settings.tls);
  const proxyReader = settings.proxy_protocol && new ProxyProtocolReader(server, settings.proxy_protocol, ingress);
  const address = await listenOn(server, settings, { refused: refuse });
  return {
    address,
    endsOf: (socket) => proxyReader?.endsOf(socket) ?? endsOf(socket),
    close() {
      server.close();
      proxyReader?.close();
    },
  };
}
