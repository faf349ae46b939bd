import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { dial, PING_MS, untilLost } from '../../../dist/src/clients/opamp/socket.js';
import { clientTls } from '../../../dist/src/config/network/tls.js';
import { authority } from '../../support/certificates.js';

const { signal } = new AbortController();

async function portOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return server.address().port;
}

test.each(['ws', 'wss'])('%s goes through the proxy that the environment names', async (scheme) => {
  const ca = await authority();
  const server = scheme === 'wss' ? createTlsServer(await ca.issue()) : createServer();
  new WebSocketServer({ server }).on('connection', (socket, { headers }) => socket.close(1000, headers.host));
  const port = await portOf(server);
  const proxy = createServer().on('connect', (_, client) => {
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    client
      .on('error', () => {})
      .pipe(connect(port, '127.0.0.1').on('error', () => {}))
      .pipe(client);
  });
  const url = `http://127.0.0.1:${await portOf(proxy)}`;
  for (const name of ['http_proxy', 'https_proxy', 'npm_config_http_proxy', 'npm_config_https_proxy'])
    vi.stubEnv(name, url);
  for (const name of ['no_proxy', 'npm_config_no_proxy']) vi.stubEnv(name, 'localhost');
  onTestFinished(() => vi.unstubAllEnvs());

  const reach = (tls) =>
    dial({ endpoint: `${scheme}://opamp.test`, tls: clientTls.parse(tls), headers: {} }, signal, (socket) =>
      once(socket, 'close'),
    );
  expect(String((await reach({ ca_pem: ca.cert, server_name_override: 'localhost' }))[1])).toBe('opamp.test');
  if (scheme === 'wss') await expect(reach({ ca_pem: ca.cert })).rejects.toThrow(/altnames/);
});

test('a server that answers no ping counts as lost', async () => {
  const server = createServer();
  new WebSocketServer({ server, autoPong: false });
  const endpoint = `ws://127.0.0.1:${await portOf(server)}`;
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const { lost } = await dial({ endpoint, headers: {} }, signal, (socket) => ({ lost: untilLost(socket) }));
  vi.advanceTimersByTime(2 * PING_MS);
  expect((await lost).message).toMatch(/did not answer a ping/);
});
