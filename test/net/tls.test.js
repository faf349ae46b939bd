import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:https';
import { connect } from 'node:tls';
import grpc from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { serverTls } from '../../dist/src/config/network/tls.js';
import { serverTlsOptions } from '../../dist/src/net/tls/options.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { authority, writeFiles } from '../support/certificates.js';
import { logs } from '../support/data.js';
import { ANY_PORT, QUICK_RETRY, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { otlpWith } from '../support/security.js';
import { grpcSender, post } from '../support/send.js';
import { until } from '../support/wait.js';

const FILES = { cert_file: 'cert.pem', key_file: 'key.pem', reload_interval: '50ms' };
const filesOf = ({ cert, key }) => ({ 'cert.pem': cert, 'key.pem': key });
const pem = (text) => (text ? Buffer.from(text) : null);

async function openTls(port, options) {
  const socket = connect({ port, host: '127.0.0.1', ...options }).on('error', () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, 'secureConnect');
  return socket;
}

test('every listener asks for a client certificate, and takes new certificates while it runs', async () => {
  const [ca, nextCa] = await Promise.all([authority(), authority('Next authority')]);
  const [first, second, client, nextClient] = await Promise.all([
    ca.issue('first'),
    ca.issue('second'),
    ca.issue(),
    nextCa.issue(),
  ]);
  const folder = scratchFolder();
  writeFiles(folder, { ...filesOf(first), 'clients.pem': ca.cert });
  const tls = { ...FILES, client_ca_file: 'clients.pem', client_ca_file_reload: true };
  const suite = 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256';
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers: {
        otlp: otlpWith({ tls }),
        syslog: { tcp: { listen_address: ANY_PORT, tls: { ...tls, min_version: '1.3' } } },
        tcp_log: { listen_address: ANY_PORT, tls: { ...tls, max_version: '1.2', cipher_suites: [suite] } },
      },
      exporters: { otlp_http: { endpoint: backend.url } },
      extensions: { health_check: { endpoint: ANY_PORT, tls } },
      signals: ['logs'],
    }),
    { folder },
  );
  const streams = ['syslog', 'tcp_log'].map((id) => gateway.port('tcp', id));
  const health = (await gateway.logged(/Serving health/)).address.split(':')[1];
  const ports = [gateway.port('http'), gateway.port('grpc'), ...streams, health];

  /** Sends `body` to every receiver, and says whether the two that answer took it. */
  async function sendAs(identity, body) {
    const options = { ca: ca.cert, ...identity };
    for (const port of streams)
      await openTls(port, options).then(
        (socket) => socket.end(`${body}\n`),
        () => {},
      );
    const headers = { 'content-type': 'application/x-protobuf' };
    const outgoing = request(`https://${gateway.address('http')}/v1/logs`, {
      ...options,
      method: 'POST',
      headers,
      agent: false,
    });
    const [response] = await once(outgoing.end(encode('logs', logs([body]))), 'response').catch(() => []);
    const credentials = grpc.credentials.createSsl(pem(ca.cert), pem(identity.key), pem(identity.cert));
    const call = grpcSender(gateway, { credentials, address: `localhost:${gateway.port('grpc')}` });
    return [response?.resume().statusCode === 200, (await call('logs', logs([body]))).code === 0];
  }
  const everyListenerShows = ({ cert }, identity) =>
    until(async () => {
      const sockets = await Promise.all(ports.map((port) => openTls(port, { ca: ca.cert, ...identity }))).catch(
        () => {},
      );
      if (!sockets) return false;
      // A listener that does not know the client yet may have hung up already.
      const shown = sockets.map((socket) => socket.getPeerCertificate()?.fingerprint256);
      for (const socket of sockets) socket.end();
      return shown.every((each) => each === new X509Certificate(cert).fingerprint256);
    });

  expect(await sendAs(client, 'known')).toEqual([true, true]);
  expect(await sendAs({}, 'no certificate')).toEqual([false, false]);
  expect(await sendAs(nextClient, 'too early')).toEqual([false, false]);
  await gateway.logged(/TLS handshake failed/);
  await expect(openTls(streams[0], { ca: ca.cert, ...client, maxVersion: 'TLSv1.2' })).rejects.toThrow(/version/);
  const lasting = await openTls(streams[1], { ca: ca.cert, ...client });
  expect(lasting.getCipher().standardName).toBe(suite);

  writeFiles(folder, { 'cert.pem': second.cert });
  await gateway.logged(/earlier ones are kept/);
  await everyListenerShows(first, client);
  writeFiles(folder, { 'clients.pem': nextCa.cert, 'key.pem': second.key });
  await everyListenerShows(second, nextClient);
  expect(await sendAs(client, 'too late')).toEqual([false, false]);
  expect(await sendAs(nextClient, 'renewed')).toEqual([true, true]);
  lasting.end('still open\n');

  await backend.received(9);
  expect(await gateway.stop()).toBe(0);
  expect(backend.bodies.sort()).toEqual([...Array(4).fill('known'), ...Array(4).fill('renewed'), 'still open']);
});

test("every exporter checks its backend's certificate, shows its own, and takes new ones while it runs", async () => {
  const [ca, otherCa] = await Promise.all([authority(), authority('Other authority')]);
  const [server, client, stranger] = await Promise.all([ca.issue(), ca.issue(), otherCa.issue()]);
  const pairs = [{ private_key: pem(server.key), cert_chain: pem(server.cert) }];
  const credentials = () => grpc.ServerCredentials.createSsl(pem(ca.cert), pairs, true);
  const backends = await Promise.all([
    httpBackend({ tls: { ...server, ca: ca.cert, requestCert: true } }),
    grpcBackend({ credentials: credentials() }),
    grpcBackend({ credentials: credentials() }),
  ]);
  const folder = scratchFolder();
  writeFiles(folder, { ...filesOf(stranger), 'ca.pem': otherCa.cert });
  const keys = { tls: { ...FILES, ca_file: 'ca.pem' }, retry_on_failure: QUICK_RETRY };
  const exporters = {
    otlp_http: { endpoint: backends[0].url, ...keys },
    otlp_grpc: { endpoint: backends[1].address, ...keys },
    load_balancing: { resolver: { static: { hostnames: [backends[2].address] } }, protocol: { otlp: keys } },
  };
  const service = { sharding: { workers: 1 }, telemetry: { logs: { sampling: { enabled: false } } } };
  const gateway = await startGateway(simpleConfig({ exporters, signals: ['logs'], service }), { folder });
  await post(gateway, 'logs', logs(['waits']));
  for (const id of Object.keys(exporters)) await gateway.logged(new RegExp(`"${id}".*(verify|self.signed)`));

  writeFiles(folder, { 'ca.pem': ca.cert });
  await gateway.logged(/New certificates are in use/);
  expect(backends.flatMap((backend) => backend.attempts)).toEqual([]);
  writeFiles(folder, filesOf(client));
  for (const backend of backends) await backend.received(1);
});

test('a certificate that cannot be used is an error that names the cause', async () => {
  const ca = await authority();
  const [one, other] = await Promise.all([ca.issue(), ca.issue()]);
  const options = (keys) => () => serverTlsOptions(serverTls.parse({ cert_pem: one.cert, key_pem: one.key, ...keys }));
  expect(options({ key_pem: other.key })).toThrow(/key values mismatch/);
  expect(options({ client_ca_file: 'absent.pem' })).toThrow(/^tls::client_ca_file: cannot read absent.pem/);
  expect(options({ ca_pem: one.key })).toThrow('the authority is not a PEM certificate');
  expect(options({ cipher_suites: ['TLS_RSA_WITH_AES_128_CBC_SHA'] })).toThrow('include_insecure_cipher_suites');
});
