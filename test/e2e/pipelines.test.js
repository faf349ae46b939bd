import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { gauge, itemsOf, logs, numbered, plain, spans } from '../support/data.js';
import { ANY_PORT, OTLP, QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { normalise } from '../support/proto.js';
import { grpcSender, post, postJson } from '../support/send.js';

const REQUESTS = { logs: logs(['one', 'two']), traces: spans([1, 2, 3]), metrics: gauge('heat', [4, 5]) };

describe.each([
  ['the addon', {}],
  ['the fallbacks', { SLUICE_NATIVE: '0' }],
])('on %s', (_name, env) => {
  test('every signal fans out from a shared receiver to every exporter', async () => {
    const [overGrpc, overHttp, asJson] = [await grpcBackend(), await httpBackend(), await httpBackend()];
    const exporters = {
      otlp_grpc: { endpoint: overGrpc.address, tls: { insecure: true }, sending_queue: { storage: 'file_storage' } },
      otlp_http: { endpoint: overHttp.url },
      'otlphttp/json': { endpoint: asJson.url, encoding: 'json', compression: 'none' },
      file: { path: 'out.jsonl' },
      nop: null,
    };
    const gateway = await startGateway(simpleConfig({ exporters, extensions: STORAGE }), { env });
    const sendGrpc = grpcSender(gateway);
    for (const [signal, request] of Object.entries(REQUESTS)) {
      expect((await post(gateway, signal, request)).status).toBe(200);
      expect((await postJson(gateway, signal, request)).status).toBe(200);
      expect((await sendGrpc(signal, request)).code).toBe(0);
    }
    const expected = Object.entries(REQUESTS).flatMap(([signal, request]) => Array(3).fill(normalise(signal, request)));
    const written = readFileSync(join(gateway.folder, 'out.jsonl'), 'utf8').trim().split('\n');
    expect(written.map((line) => JSON.parse(line))).toEqual(expected);
    for (const backend of [overGrpc, overHttp, asJson]) {
      await backend.received(21);
      expect(backend.requests.map(({ data }) => JSON.stringify(data)).sort()).toEqual(
        expected.map((data) => JSON.stringify(data)).sort(),
      );
    }
    expect(gateway.logs.some(({ msg }) => msg.includes('slower path'))).toBe(env.SLUICE_NATIVE === '0');
    expect(await gateway.stop()).toBe(0);
  });
});

test('forward joins pipelines, and a shared exporter gets the data of each', async () => {
  const [all, some] = [await httpBackend(), await httpBackend()];
  const gateway = await startGateway({
    receivers: { otlp: OTLP, 'otlp/other': { protocols: { grpc: { endpoint: ANY_PORT } } } },
    connectors: { forward: null },
    exporters: { 'otlp_http/all': { endpoint: all.url }, 'otlp_http/some': { endpoint: some.url } },
    service: {
      pipelines: {
        'logs/first': { receivers: ['otlp'], exporters: ['forward', 'otlp_http/some'] },
        'logs/second': { receivers: ['otlp/other'], exporters: ['forward'] },
        'logs/joined': { receivers: ['forward'], exporters: ['otlp_http/all'] },
      },
    },
  });
  await post(gateway, 'logs', logs(['first']));
  await grpcSender(gateway, { address: gateway.address('grpc', 'otlp/other') })('logs', logs(['second']));
  expect(await gateway.stop()).toBe(0);
  expect(all.bodies.sort()).toEqual(['first', 'second']);
  expect(some.bodies).toEqual(['first']);
});

test('what was acknowledged while the backend was down arrives after kill -9 and a restart', async () => {
  const backend = await httpBackend({ isUp: false });
  const otlp_http = {
    endpoint: backend.url,
    sending_queue: { storage: 'file_storage' },
    retry_on_failure: QUICK_RETRY,
  };
  const gateway = await startGateway(
    simpleConfig({ exporters: { otlp_http }, processors: { batch: null }, extensions: STORAGE }),
  );
  const bodies = numbered('line', 50);
  const answers = await Promise.all(bodies.map((body) => post(gateway, 'logs', logs([body]))));
  expect(answers.map(({ status }) => status)).toEqual(bodies.map(() => 200));
  await gateway.kill();

  await gateway.restart();
  await backend.start();
  await backend.received(50);
  expect(
    itemsOf(...backend.requests.map(({ data }) => data))
      .map(({ body }) => plain(body))
      .sort(),
  ).toEqual(bodies.sort());
});
