// A backend that fails, throttles or never ends its answer costs no record, and is sent nothing twice.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { encodePartialSuccess } from '../../dist/src/net/status.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';

const DURABLE = { sending_queue: { storage: 'file_storage' }, retry_on_failure: QUICK_RETRY };
const start = (exporters) => startGateway(simpleConfig({ exporters, extensions: STORAGE, signals: ['logs'] }));

test('408, 500 and throttling are waited out, with no halving and no dead letter', async () => {
  const answers = [
    ...[408, 500, 507].map((status) => ({ status })),
    { status: 400, body: 'rate limit exceeded' },
    { code: 8, details: 'rate limit exceeded' },
    { code: 13, details: 'database is down' },
    { code: 2, details: 'panic' },
  ];
  const [backends, exporters] = [[], {}];
  for (const [index, answer] of answers.entries()) {
    const backend = await (answer.status ? httpBackend() : grpcBackend());
    backend.answer = () => (backend.attempts.length <= 5 ? answer : undefined);
    backends.push(backend);
    if (answer.status) exporters[`otlp_http/${index}`] = { endpoint: backend.url, ...DURABLE };
    else exporters[`otlp_grpc/${index}`] = { endpoint: backend.address, tls: { insecure: true }, ...DURABLE };
  }
  const gateway = await start(exporters);
  await post(gateway, 'logs', logs(numbered('line', 100)));
  for (const backend of backends) {
    await backend.received(100);
    expect(backend.attempts.map(({ items }) => items.length)).toEqual(Array(6).fill(100));
  }
  expect(await gateway.metric('sluice_dead_letters_written_items')).toBe(0);
});

const PARTIAL = encodePartialSuccess('logs', false, 1, 'one is too old');
const FILLER = Buffer.alloc(65_536, ' ');
/** What a backend does after its status and the first bytes of its body. */
const ENDINGS = {
  stalls() {},
  trickles(response) {
    const timer = setInterval(() => response.write(' '), 100);
    response.on('close', () => clearInterval(timer));
  },
  floods(response) {
    const flood = () => {
      while (response.write(FILLER));
    };
    response.on('drain', flood);
    flood();
  },
};

test.each(Object.keys(ENDINGS))('a backend that answers 200 and then %s gets the data once', async (ending) => {
  const calls = [];
  const serve = (request, response) => {
    const name = request.url.split('/')[1].replace(/^opentelemetry.*/, 'grpc');
    request.resume().on('end', () => {
      calls.push(name);
      response.on('error', () => {}).writeHead(200, { 'content-type': 'application/x-protobuf' });
      if (name === 'grpc') response.write(Buffer.of(0, 0, 0, 0, PARTIAL.length));
      response.write(['grpc', 'otlp'].includes(name) ? PARTIAL : '{');
      ENDINGS[ending](response);
    });
  };
  const [address, grpcAddress] = await Promise.all(
    [createServer(serve), createHttp2Server(serve)].map(async (server) => {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => server.close().closeAllConnections?.());
      return `127.0.0.1:${server.address().port}`;
    }),
  );
  const common = { ...DURABLE, timeout: '3s' };
  const s3uploader = { endpoint: `http://${address}`, s3_bucket: 'bucket', s3_force_path_style: true };
  const exporters = {
    otlp_http: { endpoint: `http://${address}/otlp`, ...common },
    otlp_grpc: { endpoint: grpcAddress, tls: { insecure: true }, ...common },
    splunk_hec: { endpoint: `http://${address}/splunk`, token: 'token', ...common },
    elasticsearch: { endpoint: `http://${address}/elastic`, flush: { interval: '10ms' }, timeout: '3s' },
    awss3: { s3uploader: { ...s3uploader, region: 'us-east-1', access_key: 'id', secret_key: 'key' }, ...common },
  };
  const gateway = await start(exporters);
  await post(gateway, 'logs', logs(['a', 'b']));
  await until(
    async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === 8,
    () => `the records to count as sent:\n${gateway.run.stderr}`,
  );
  expect(calls.toSorted()).toEqual(['bucket', 'elastic', 'grpc', 'otlp', 'splunk']);
  expect(await gateway.metric('otelcol_exporter_send_failed_log_records')).toBe(2);
  expect(gateway.peakMib).toBeLessThan(300);
});
