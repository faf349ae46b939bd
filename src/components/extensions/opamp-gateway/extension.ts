import { setMaxListeners } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { PING_MS } from '../../../clients/opamp/socket.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { listenOn } from '../../../net/socket/bind.ts';
import { clientTlsOptions, followCertificates, serverTlsOptions } from '../../../net/tls/options.ts';
import { CustomMessageAuthenticator, handshakeAuthenticator } from './authentication.ts';
import type { Config } from './definition.ts';
import { Meter } from './metrics.ts';
import { Relay } from './relay.ts';
import { Door } from './upgrader.ts';
import { Upstream } from './upstream.ts';

const LIMITS = { requestTimeout: 10_000, headersTimeout: 10_000, connectionsCheckingInterval: 1000 };
/** Above `max_agents`, so that those too many can be told so. */
const SPARE_CONNECTIONS = 1000;

const onlyWebSockets: RequestListener = (_, response) =>
  void response
    .writeHead(426, { upgrade: 'websocket', connection: 'close' })
    .end('This gateway relays OpAMP over WebSockets only; use a ws:// or wss:// endpoint.\n');

export const create: CreateExtension<Config> = (config, context) => {
  const { server: upstream, listener } = config;
  // A file that cannot be read shows at start-up.
  clientTlsOptions(upstream.tls);
  const meter = new Meter(context);
  const pool = Array.from({ length: upstream.connections }, (_, index) => new Upstream(index, context));
  const asker = new CustomMessageAuthenticator();
  const authenticate = upstream.authentication === 'handshake' ? handshakeAuthenticator(upstream) : asker.authenticate;
  const relay = new Relay(config, context, meter, (message) => asker.hear(message));
  const door = new Door({ config, context, meter, relay, pool, authenticate });

  const server = listener.tls
    ? createTlsServer({ ...LIMITS, ...serverTlsOptions(listener.tls) }, onlyWebSockets)
    : createServer(LIMITS, onlyWebSockets);
  followCertificates(server, listener.tls);
  server.on(
    'upgrade',
    (request, carrier, head) => void door.admit(request, carrier, head).catch(() => carrier.destroy()),
  );

  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  let running: Promise<unknown> | undefined;
  let sweeper: NodeJS.Timeout | undefined;

  return {
    async start() {
      const binding = { endpoint: listener.endpoint, max_connections: listener.max_agents + SPARE_CONNECTIONS };
      context.log.info('Relaying OpAMP', { address: await listenOn(server, binding) });
      running = Promise.all(pool.map((each) => each.run(upstream, relay.fromServer, stopping.signal)));
      sweeper = setInterval(() => relay.sweep(), PING_MS);
      meter.gauge('connections', 'upstream', () => pool.filter(({ isOpen }) => isOpen).length);
      meter.gauge('connections', 'downstream', () => relay.agents.size);
      meter.gauge('buffered_bytes', 'upstream', () => pool.reduce((sum, { unsentBytes }) => sum + unsentBytes, 0));
      meter.gauge('buffered_bytes', 'downstream', () => relay.heldBytes);
    },
    async stop() {
      server.close().closeAllConnections();
      clearInterval(sweeper);
      for (const agent of relay.agents) agent.close(1001, 'the gateway is stopping');
      stopping.abort();
      await running;
      meter.close();
    },
  };
};
