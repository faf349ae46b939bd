import { expect, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { attributes, attributesOf, logs } from '../../support/data.js';
import { OTLP, startGateway } from '../../support/gateway.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

test('counts add up across shards, and a refused request is not counted', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway({
    receivers: { otlp: OTLP },
    processors: { filter: { error_mode: 'propagate', log_conditions: ['log.body == "bad" and Int(log.body) > 0'] } },
    connectors: {
      count: {
        logs: {
          errors: { conditions: ['severity_number >= SEVERITY_NUMBER_ERROR'] },
          statuses: { attributes: [{ key: 'status', default_value: 'none' }] },
        },
      },
    },
    exporters: { otlp_http: { endpoint: `http://${backend.address}` }, nop: null },
    service: {
      sharding: { workers: 2, key: 'resource' },
      pipelines: {
        'logs/counted': { receivers: ['otlp'], exporters: ['count'] },
        'logs/kept': { receivers: ['otlp'], processors: ['filter'], exporters: ['nop'] },
        metrics: { receivers: ['count'], exporters: ['otlp_http'] },
      },
    },
  });
  const records = [
    { severityNumber: 17, timeUnixNano: '30', attributes: attributes({ status: 500 }) },
    { timeUnixNano: '10', attributes: attributes({ status: '500' }) },
    'plain',
    'plain',
  ];
  expect((await post(gateway, 'logs', logs([...records, 'bad']))).status).toBe(400);
  const request = { resourceLogs: [...'abcdefgh'].map((service) => logs(records, service).resourceLogs[0]) };
  await Promise.all(Array.from({ length: 10 }, () => post(gateway, 'logs', request)));
  await until(() => backend.items.length >= 320);
  await gateway.stop();

  const totals = {};
  for (const point of backend.items) {
    const series = `${point.metric.name} ${JSON.stringify(attributesOf(point))}`;
    totals[series] = (totals[series] ?? 0) + Number(point.asInt);
    expect(point).toMatchObject({
      startTimeUnixNano: '10',
      timeUnixNano: '30',
      metric: { sum: { aggregationTemporality: 1, isMonotonic: true } },
    });
  }
  expect(totals).toEqual({
    'errors {}': 80,
    'statuses {"status":500}': 80,
    'statuses {"status":"500"}': 80,
    'statuses {"status":"none"}': 160,
  });
});
