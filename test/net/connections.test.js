import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:http2';
import { connect as connectTcp, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { GRPC_PATHS, httpBackend } from '../support/backends.js';
import { authority } from '../support/certificates.js';
import { logs } from '../support/data.js';
import { ANY_PORT, simpleConfig, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { otlpWith, receiverOf } from '../support/security.js';
import { grpcSender, openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';

const HEADERS = 'POST /v1/logs HTTP/1.1\r\nhost: gateway\r\ncontent-type: application/x-protobuf\r\n';
const CALL = { ':method': 'POST', ':path': GRPC_PATHS.logs, 'content-type': 'application/grpc' };

function openHttp2(address) {
  const session = connect(`http://${address}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  return session;
}

/** All that comes until the connection closes. */
const rest = (socket) =>
  new Promise((resolve) => {
    let text = '';
    socket.on('data', (chunk) => (text += chunk)).on('close', () => resolve(text));
  });

/** A balancer that sends its PROXY line in one packet with the client's first bytes. Returns its address. */
async function balancer(port, client) {
  const server = createServer(async (socket) => {
    const [first] = await once(
      socket.on('error', () => {}),
      'data',
    );
    const upstream = connectTcp(port, '127.0.0.1').on('error', () => {});
    upstream.write(Buffer.concat([Buffer.from(`PROXY TCP4 ${client} 192.0.2.1 5000 4317\r\n`), first]));
    socket.pipe(upstream).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return `localhost:${server.address().port}`;
}

test("the PROXY protocol gives the client's address on OTLP, before TLS, and only from trusted peers", async () => {
  const ca = await authority();
  const { cert, key } = await ca.issue();
  const backend = await httpBackend();
  const behind = (trusted, more) =>
    otlpWith({ include_metadata: true, proxy_protocol: { trusted_peers: [trusted] }, ...more });
  const gateway = await startGateway(
    simpleConfig({
      receivers: {
        'otlp/plain': behind('127.0.0.0/8'),
        'otlp/tls': behind('127.0.0.1', { tls: { cert_pem: cert, key_pem: key } }),
        'otlp/other': behind('192.0.2.0/24'),
        'otlp/direct': otlpWith({ include_metadata: true }),
      },
      exporters: { otlp_http: { endpoint: backend.url, auth: { authenticator: 'headers_setter' } } },
      extensions: { headers_setter: { headers: [{ key: 'x-client', from_context: 'client.address' }] } },
    }),
    { env: { SLUICE_HTTP: 'uws' } },
  );
  const via = (transport, id, client) => balancer(gateway.port(transport, `otlp/${id}`), client);
  const [plainHttp, tlsHttp] = [await via('http', 'plain', '192.0.2.7'), await via('http', 'tls', '192.0.2.8')];
  await post({ address: () => plainHttp }, 'logs', logs(['192.0.2.7']));
  const body = encode('logs', logs(['192.0.2.8']));
  const secure = connectTls({ port: tlsHttp.split(':')[1], host: 'localhost', ca: ca.cert });
  secure.write(
    Buffer.concat([Buffer.from(`${HEADERS}connection: close\r\ncontent-length: ${body.length}\r\n\r\n`), body]),
  );
  expect(await rest(secure)).toMatch(/^HTTP\/1.1 200/);
  await grpcSender(gateway, { address: await via('grpc', 'plain', '192.0.2.9') })('logs', logs(['192.0.2.9']));
  const credentials = grpc.credentials.createSsl(Buffer.from(ca.cert));
  await grpcSender(gateway, { address: await via('grpc', 'tls', '192.0.2.10'), credentials })(
    'logs',
    logs(['192.0.2.10']),
  );
  await post(receiverOf(gateway, 'otlp/other'), 'logs', logs(['127.0.0.1']), { 'client.address': '192.0.2.11' });
  await post(receiverOf(gateway, 'otlp/direct'), 'logs', logs(['127.0.0.1']));

  await backend.received(6);
  for (const { headers, items } of backend.requests)
    for (const item of items) expect(headers['x-client']).toBe(item.body.stringValue);

  const untrusted = await via('http', 'other', '192.0.2.12');
  expect((await post({ address: () => untrusted }, 'logs', logs(['forged']))).status).toBe(400);
  await expect(post(receiverOf(gateway, 'otlp/plain'), 'logs', logs(['no header']))).rejects.toMatchObject({
    // The gateway closes the connection without an answer. That is a reset if some of the request was still unread.
    cause: { code: expect.stringMatching(/^(UND_ERR_SOCKET|ECONNRESET)$/) },
  });
  await gateway.logged(/did not start with a PROXY header/);
});

test('connections are limited in age, number, streams, headers and pace, and pings are not', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers: {
        otlp: otlpWith({}),
        'otlp/aging': {
          protocols: {
            grpc: { endpoint: ANY_PORT, keepalive: { server_parameters: { max_connection_age: '150ms' } } },
            http: { endpoint: ANY_PORT, max_connection_age: '150ms' },
          },
        },
        'otlp/slow': otlpWith({ read_timeout: '300ms' }),
        'otlp/small': otlpWith({ max_connections: 1 }),
      },
      exporters: { otlp_http: { endpoint: backend.url } },
    }),
  );

  async function ages() {
    const call = grpcSender(receiverOf(gateway, 'otlp/aging'));
    const agent = new Agent({ keepAlive: true });
    const ports = new Set();
    let goaways = 0;
    const watch = () => openHttp2(gateway.address('grpc', 'otlp/aging')).once('goaway', () => ++goaways < 3 && watch());
    watch();
    await until(async () => {
      expect((await call('logs', logs(['aging']))).code).toBe(0);
      const url = `http://${gateway.address('http', 'otlp/aging')}/v1/logs`;
      const outgoing = request(url, { agent, method: 'POST', headers: { 'content-type': 'application/json' } });
      const [response] = await once(outgoing.end('{}'), 'response');
      ports.add(response.socket.localPort);
      expect(response.resume().statusCode).toBe(200);
      return ports.size >= 3 && goaways >= 3;
    });
  }

  async function pings() {
    const session = openHttp2(gateway.address('grpc', 'otlp'));
    const [settings] = await once(session, 'remoteSettings');
    expect(settings).toMatchObject({ maxConcurrentStreams: 1000, maxHeaderListSize: 16_384 });
    for (let count = 0; count < 300; count++) await promisify(session.ping).call(session);
    expect(session.closed).toBe(false);
  }

  async function headers() {
    const big = (bytes) => ({ 'x-big': 'x'.repeat(bytes) });
    const onNode = receiverOf(gateway, 'otlp/aging');
    expect((await post(onNode, 'logs', logs(['fits']), big(15_000))).status).toBe(200);
    expect((await post(onNode, 'logs', logs(['too large']), big(20_000))).status).toBe(431);
    const call = grpcSender(receiverOf(gateway, 'otlp'));
    expect((await call('logs', logs(['fits']), big(15_000))).code).toBe(0);
    expect((await call('logs', logs(['too large']), big(20_000))).code).toBe(grpc.status.RESOURCE_EXHAUSTED);
  }

  async function pace() {
    const socket = await openTcp(gateway.port('http', 'otlp/slow'));
    socket.write(`${HEADERS}content-length: 1000\r\n\r\nslow`);
    const stream = openHttp2(gateway.address('grpc', 'otlp/slow')).request(CALL);
    stream.write(Buffer.of(0, 0, 0, 1, 0, 10));
    const [text, [answer]] = await Promise.all([rest(socket), once(stream, 'response')]);
    expect(text).toMatch(/^HTTP\/1.1 408/);
    expect(answer).toMatchObject({ 'grpc-status': '14', 'grpc-message': expect.stringContaining('read_timeout') });
  }

  async function number() {
    for (const transport of ['http', 'grpc']) {
      const port = gateway.port(transport, 'otlp/small');
      await openTcp(port);
      expect(await rest(await openTcp(port))).toBe('');
    }
    expect(await gateway.metric('sluice_ingress_refused_connections', { receiver: 'otlp/small' })).toBe(2);
  }

  await Promise.all([ages(), pings(), headers(), pace(), number()]);
  await until(async () => (await gateway.metric('sluice_ingress_in_flight_bytes')) === 0);
});
