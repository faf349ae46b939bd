import { expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { ANY_PORT, OTLP, simpleConfig, sluice, startGateway } from '../support/gateway.js';
import { freePort } from '../support/ports.js';

test('sluice load reports exactly what the gateway took, over every transport', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway({
    receivers: { otlp: OTLP, syslog: { tcp: { listen_address: ANY_PORT } }, udp_log: { listen_address: ANY_PORT } },
    exporters: { otlp_http: { endpoint: backend.url } },
    service: {
      pipelines: {
        logs: { receivers: ['syslog', 'udp_log'], exporters: ['otlp_http'] },
        ...simpleConfig({ exporters: { otlp_http: {} }, signals: ['traces', 'metrics'] }).service.pipelines,
      },
    },
  });
  const runs = [
    ['http', '--signal', 'traces', '--encoding', 'json', '--batch', '67'],
    ['grpc', '--signal', 'metrics', '--compression', 'gzip'],
    ['syslog'],
    ['udp'],
  ].map(async ([scheme, ...flags]) => {
    const target = `${scheme}://${gateway.address(scheme === 'syslog' ? 'tcp' : scheme)}`;
    const { code, stdout } = await sluice(['load', target, '--rate', '200', '--duration', '1s', '--json', ...flags]);
    const result = JSON.parse(stdout);
    expect([code, result.refused, result.failed], stdout).toEqual([0, 0, 0]);
    expect(result.accepted).toBeGreaterThan(0);
    expect(result.accepted).toBeLessThanOrEqual(201);
    expect(result.latency_ms.p50).toBeLessThanOrEqual(result.latency_ms.max);
    return result.accepted;
  });
  const [spans, points, syslog, lines] = await Promise.all(runs);
  await backend.received(spans + points + syslog + lines);
  const count = (is) => backend.items.filter(is).length;
  expect([count((item) => item.kind), count((item) => item.metric)]).toEqual([spans, points]);
  expect(count((item) => item.body && item.severityText)).toBe(syslog);
  expect(backend.items).toHaveLength(spans + points + syslog + lines);
});

test('sluice load tells refusals from failures, shows progress, and gives up on a wrong address', async () => {
  const backend = await httpBackend();
  backend.answer = ({ headers }) => ({ status: headers['x-tenant'] === 'a' ? 429 : 400 });
  const [busy, down, wrong] = await Promise.all([
    sluice(['load', backend.url, '--header', 'X-Tenant=a', '--rate', '10', '--duration', '300ms']),
    sluice(['load', `grpc://127.0.0.1:${await freePort()}`, '--rate', '10', '--duration', '1h']),
    sluice(['load', 'syslog://127.0.0.1:1', '--signal', 'traces']),
  ]);
  expect([busy.code, down.code, wrong.code]).toEqual([1, 1, 1]);
  expect(busy.stdout).toMatch(/Refused +[1-3]\nFailed +0\n.*HTTP 429/);
  expect(down.stdout).toContain('ECONNREFUSED');
  expect(down.stderr).toMatch(/0 records\/s +0 taken, 0 refused, \d+ failed/);
  expect(wrong.stderr).toBe('sluice: --signal has no use with syslog://\n');
});
