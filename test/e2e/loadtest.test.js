// k6 is not run. What it would send is, and `npm run typecheck` holds the scripts to k6's types.
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { exportRequest, GRPC_METHODS, rejectedIn } from '../../loadtest/payloads.ts';
import { settingsOf } from '../../loadtest/scenarios.ts';
import { GRPC_PATHS, httpBackend } from '../support/backends.js';
import { itemsOf } from '../support/data.js';
import { simpleConfig, startGateway } from '../support/gateway.js';
import { grpcSender, postJson } from '../support/send.js';

test("the k6 scripts' requests arrive whole, over HTTP and through their .proto files", async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(simpleConfig({ exporters: { otlp_http: { endpoint: backend.url } } }));
  const call = grpcSender(gateway);
  for (const signal of ['logs', 'traces']) {
    const json = exportRequest(signal, 50, 'hex');
    const posted = await postJson(gateway, signal, json);
    expect([posted.status, rejectedIn(JSON.parse(posted.body))]).toEqual([200, 0]);
    expect(await backend.received(50)).toEqual(itemsOf(json));
    backend.requests.length = 0;

    const root = protobuf.loadSync(fileURLToPath(new URL(`../../loadtest/proto/${signal}.proto`, import.meta.url)));
    const [service, name] = GRPC_METHODS[signal].split('/');
    const { resolvedRequestType: Request, resolvedResponseType: Response } = root.resolveAll().lookupService(service)
      .methods[name];
    expect(`/${GRPC_METHODS[signal]}`).toBe(GRPC_PATHS[signal]);
    const message = exportRequest(signal, 50, 'base64');
    const sent = itemsOf(message);
    const hex = (id) => Buffer.from(id, 'base64').toString('hex');
    // One record with a short ID shows that a partial success would be noticed.
    Object.values(Object.values(message)[0][0])
      .at(-1)[0]
      [signal === 'logs' ? 'logRecords' : 'spans'].push({ traceId: 'AAAB' });
    const { code, body } = await call(signal, Request.encode(Request.fromObject(message)).finish());
    expect([code, rejectedIn(Response.decode(body).toJSON())]).toEqual([0, 1]);
    expect(await backend.received(50)).toEqual(
      sent.map((item) => ({ ...item, traceId: hex(item.traceId), spanId: hex(item.spanId) })),
    );
    backend.requests.length = 0;
  }
});

test('each scenario turns records into requests, and has thresholds', () => {
  const peaks = ['smoke', 'ramp', 'spike', 'soak'].map((SCENARIO) => {
    const { scenarios, thresholds } = settingsOf({ SCENARIO, RATE: '5000', BATCH: '50' }, 'latency').options;
    expect(thresholds).toMatchObject({ latency: [expect.stringMatching(/^p\(99\)<\d+$/)], otlp_failed: ['rate==0'] });
    return Math.max(...scenarios[SCENARIO].stages.map(({ target }) => target));
  });
  expect(peaks).toEqual([10, 200, 1000, 100]);
  expect(() => settingsOf({ SCENARIO: 'flood' }, 'latency')).toThrow('one of: smoke, ramp, spike, soak');
  expect(() => settingsOf({ RATE: '1k' }, 'latency')).toThrow('RATE must be a whole number');
});
