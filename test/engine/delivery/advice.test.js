import { once } from 'node:events';
import { createServer as createHttp } from 'node:http';
import { createServer as createHttp2, createSecureServer } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../../dist/src/base/clock.js';
import { outcomeOf as bulkOutcome } from '../../../dist/src/components/exporters/elasticsearch/bulk-response.js';
import { section } from '../../../dist/src/config/fields.js';
import { grpcClientKeys, httpClientKeys } from '../../../dist/src/config/network/client.js';
import { attempt } from '../../../dist/src/contract/attempt.js';
import { ExportRequest } from '../../../dist/src/contract/export-request.js';
import { adviceFor } from '../../../dist/src/engine/delivery/advice.js';
import { GrpcClient } from '../../../dist/src/net/grpc/client.js';
import { HttpClient } from '../../../dist/src/net/http/client.js';
import { otlpGrpcOutcome, otlpHttpOutcome } from '../../../dist/src/net/status.js';
import { authority } from '../../support/certificates.js';

const ca = await authority();
const certificate = await ca.issue();
const TRUSTING = { tls: { ca_pem: ca.cert } };
const PLAIN = { tls: { insecure: true } };

async function addressOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

async function closedAddress() {
  const server = createHttp();
  const address = await addressOf(server);
  await once(server.close(), 'close');
  return address;
}

const httpServer = (status, text) => addressOf(createHttp((_, response) => response.writeHead(status).end(text)));
const tlsServer = (options) => addressOf(createSecureServer({ ...certificate, allowHTTP1: true, ...options }));
const http2Server = (headers) =>
  addressOf(createHttp2().on('stream', (stream) => stream.resume().respond(headers, { endStream: true })));
const grpcServer = (code, message = '') => http2Server({ 'grpc-status': code, 'grpc-message': message });

function sendOnce(client, send, timeoutMs = 0) {
  const request = new ExportRequest({ signal: 'logs', items: 0, metadata: {}, destination: '', timeoutMs }, []);
  return new Promise((resolve) => attempt({ send }, request, systemClock, resolve)).finally(() => client.close());
}

function overHttp(url, keys = {}, timeoutMs = 0) {
  const client = new HttpClient(url, section(httpClientKeys).parse(keys));
  return sendOnce(client, async (request) => otlpHttpOutcome('logs', await client.post({}, [], request)), timeoutMs);
}

function overGrpc(address, keys = PLAIN) {
  const client = new GrpcClient(address, section(grpcClientKeys).parse(keys));
  return sendOnce(client, async (request) => otlpGrpcOutcome('logs', await client.call('/a/b', () => [], request)));
}

const OTHER_NAME = { tls: { ca_pem: ca.cert, server_name_override: 'other.example' } };
const MUTUAL = { requestCert: true, ca: ca.cert };

test.each([
  ['HTTP to a closed port', async () => overHttp(`http://${await closedAddress()}`), /check endpoint, or/],
  ['gRPC to a closed port', async () => overGrpc(await closedAddress()), /check endpoint, or/],
  ['a silent backend', async () => overHttp(`http://${await addressOf(createHttp())}`, {}, 1), /raise timeout/],
  ['HTTPS to a plain port', async () => overHttp(`https://${await httpServer(200)}`), /does not speak TLS/],
  ['HTTP to a gRPC port', async () => overHttp(`http://${await grpcServer(0)}`), /may speak gRPC/],
  ['gRPC to an HTTP port', async () => overGrpc(await httpServer(200)), /may speak HTTP\/1.1/],
  ['HTTPS to an unknown authority', async () => overHttp(`https://${await tlsServer()}`), /tls::ca_file/],
  ['gRPC to an unknown authority', async () => overGrpc(await tlsServer(), {}), /tls::ca_file/],
  ['HTTPS to another name', async () => overHttp(`https://${await tlsServer()}`, OTHER_NAME), /server_name_override/],
  ['no client certificate', async () => overHttp(`https://${await tlsServer(MUTUAL)}`, TRUSTING), /tls::cert_file/],
  ['HTTP 401', async () => overHttp(`http://${await httpServer(401)}`), /credential/],
  ['HTTP 404', async () => overHttp(`http://${await httpServer(404)}`), /does not take this signal/],
  ['HTTP 415', async () => overHttp(`http://${await httpServer(415)}`), /encoding and compression/],
  ['HTTP 429', async () => overHttp(`http://${await httpServer(429)}`), /num_consumers/],
  ['PERMISSION_DENIED', async () => overGrpc(await grpcServer(7)), /credential/],
  ['UNIMPLEMENTED', async () => overGrpc(await grpcServer(12)), /does not take this signal/],
  ['a missing decompressor', async () => overGrpc(await grpcServer(12, 'no decompressor')), /and compression/],
  ["a proxy's 429 to gRPC", async () => overGrpc(await http2Server({ ':status': 429 })), /num_consumers/],
])('%s gets its advice', async (_name, fail, advice) => {
  expect(adviceFor((await fail()).cause)).toMatch(advice);
});

test('there is no advice for a status that a message only mentions, or for a failure that names its setting', async () => {
  expect(adviceFor((await overHttp(`http://${await httpServer(400, 'line 401 is bad')}`)).cause)).toBeUndefined();
  const { reason, cause } = await overGrpc(await httpServer(200), {});
  expect(reason).toContain('set tls::insecure');
  expect(adviceFor(cause)).toBeUndefined();
});

test.each([
  [403, 'cluster_block_exception', 'index [a] blocked by: [FORBIDDEN/8/index write (api)];', /lift the block/],
  [429, 'cluster_block_exception', 'index [a] blocked by: [TOO_MANY_REQUESTS/12/disk usage]', /free its disk/],
  [403, 'security_exception', 'not allowed', /credential/],
  [429, 'es_rejected_execution_exception', 'queue is full', /num_consumers/],
])("the advice for Elasticsearch's %i %s goes by its cause", (status, type, reason, advice) => {
  const adviceOnAnswer = (httpStatus, json) => {
    const bulk = { items: [], documents: [{ item: 0, hasId: false }] };
    const answer = { status: httpStatus, headers: {}, body: Buffer.from(JSON.stringify(json)) };
    return adviceFor(bulkOutcome({ retry: { retry_on_status: [429] } }, bulk, 1, answer).cause);
  };
  const error = { type, reason };
  expect(adviceOnAnswer(200, { errors: true, items: [{ create: { status, error } }] })).toMatch(advice);
  expect(adviceOnAnswer(status, { error })).toMatch(advice);
});
