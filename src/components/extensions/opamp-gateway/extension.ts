// Wires the OpAMP gateway together: the listener for agents, the pool of connections to the server, and the relay.
import { setMaxListeners } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { PING_MS } from '../../../clients/opamp/socket.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { listenOn } from '../../../net/socket/bind.ts';
import { clientTlsOptions, followCertificates, serverTlsOptions } from '../../../net/tls/options.ts';
import { CustomMessageAuthenticator, handshakeAuthenticator } from './authentication.ts';
import type { Config } from './definition.ts';
import { RelayMetrics } from './metrics.ts';
import { Relay } from './relay.ts';
import { Upgrader } from './upgrader.ts';
import { Upstream } from './upstream.ts';

const LIMITS = { requestTimeout: 10_000, headersTimeout: 10_000, connectionsCheckingInterval: 1000 };
/** Connections accepted beyond `max_agents`, so that the extra agents can be answered with 503. */
const SPARE_CONNECTIONS = 1000;

const onlyWebSockets: RequestListener = (_, response) =>
  void response
    .writeHead(426, { upgrade: 'websocket', connection: 'close' })
    .end('This gateway relays OpAMP over WebSockets only; use a ws:// or wss:// endpoint.\n');

export const create: CreateExtension<Config> = (config, context) => {
  const { server: upstream, listener } = config;
  // Reads the TLS files once here, so that an unreadable one fails the start.
  clientTlsOptions(upstream.tls);
  const metrics = new RelayMetrics(context);
  const pool = Array.from({ length: upstream.connections }, (_, index) => new Upstream(index, context));
  const messageAuthenticator = new CustomMessageAuthenticator();
  const authenticate =
    upstream.authentication === 'handshake' ? handshakeAuthenticator(upstream) : messageAuthenticator.authenticate;
  const relay = new Relay(config, context, metrics, (message) => messageAuthenticator.receive(message));
  const upgrader = new Upgrader({ config, context, metrics, relay, pool, authenticate });

  const server = listener.tls
    ? createTlsServer({ ...LIMITS, ...serverTlsOptions(listener.tls) }, onlyWebSockets)
    : createServer(LIMITS, onlyWebSockets);
  followCertificates(server, listener.tls);
  server.on(
    'upgrade',
    (request, rawSocket, head) => void upgrader.admit(request, rawSocket, head).catch(() => rawSocket.destroy()),
  );

  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  let running: Promise<unknown> | undefined;
  let sweeper: NodeJS.Timeout | undefined;

  return {
    async start() {
      const binding = { endpoint: listener.endpoint, max_connections: listener.max_agents + SPARE_CONNECTIONS };
      const refused = (reason: string): void => context.log.warn('A connection was closed', { reason });
      context.log.info('Relaying OpAMP', { address: await listenOn(server, binding, { refused }) });
      running = Promise.all(pool.map((each) => each.run(upstream, relay.fromServer, stopping.signal)));
      sweeper = setInterval(() => relay.sweep(), PING_MS);
      metrics.gauge('connections', 'upstream', () => pool.filter(({ isOpen }) => isOpen).length);
      metrics.gauge('connections', 'downstream', () => relay.agents.size);
      metrics.gauge('buffered_bytes', 'upstream', () => pool.reduce((sum, { unsentBytes }) => sum + unsentBytes, 0));
      metrics.gauge('buffered_bytes', 'downstream', () => relay.heldBytes);
    },
    async stop() {
      server.close().closeAllConnections();
      clearInterval(sweeper);
      for (const agent of relay.agents) agent.close(1001, 'the gateway is stopping');
      stopping.abort();
      await running;
      metrics.close();
    },
  };
};
