// Accepts TCP connections, and ends them when the listener stops. tcp-connection.ts reads each one.
import { createServer, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { TcpSpec } from '../../contract/listener.ts';
import type { Ingress, Listener } from '../ingress.ts';
import { serverTlsOptions } from '../tls/options.ts';
import { startAccepting } from './acceptor.ts';
import { Connection, type ConnectionGroup } from './tcp-connection.ts';

/** When the listener stops, it closes its side of each connection, and the sender has this long to finish. */
const LINGER_MS = 1000;
const KEEPALIVE = { keepAlive: true, keepAliveInitialDelay: 60_000 };

export async function listenTcp(spec: TcpSpec, ingress: Ingress): Promise<Listener> {
  const { settings } = spec;
  const connections = new Set<Connection>();
  let allClosed = (): void => {};
  const group: ConnectionGroup = {
    spec,
    ingress,
    connections,
    unplannedBytes: 0,
    frameEndedAt: 0,
    closed: (connection) => connections.delete(connection) && connections.size === 0 && allClosed(),
  };
  const accept = (socket: Socket): void => void connections.add(new Connection(socket, acceptor.endsOf(socket), group));
  const options = { ...KEEPALIVE, allowHalfOpen: true };
  const server = settings.tls
    ? createTlsServer({ ...options, ...serverTlsOptions(settings.tls) }, accept)
    : createServer(options, accept);
  const acceptor = await startAccepting(server, settings, ingress);
  const close = (): void => {
    acceptor.close();
    for (const connection of connections) connection.destroy();
  };
  return {
    address: acceptor.address,
    engine: settings.tls ? 'node:tls' : 'node:net',
    async stopIntake() {
      acceptor.close();
      if (connections.size === 0) return;
      for (const connection of connections) connection.stop();
      const linger = setTimeout(close, LINGER_MS);
      await new Promise<void>((resolve) => {
        allClosed = resolve;
      });
      clearTimeout(linger);
    },
    close,
  };
}
