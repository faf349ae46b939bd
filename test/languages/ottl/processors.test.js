import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { shape } from '../../components/processors/support.js';
import { httpBackend } from '../../support/backends.js';
import { attributes, attributesOf, gauge, logs, numbered, plain, spans } from '../../support/data.js';
import { OTLP, scratchFolder, simpleConfig, sluice, startGateway } from '../../support/gateway.js';
import { post } from '../../support/send.js';

const MIXED = logs([
  { severityNumber: 5, body: { stringValue: 'debug' }, attributes: attributes({ status: 200 }) },
  { severityNumber: 17, body: { stringValue: 'error' }, attributes: attributes({ status: 503 }) },
  { body: { stringValue: 'plain' } },
]);

test.each([
  [{ log_conditions: ['log.severity_number < SEVERITY_NUMBER_WARN'] }, ['error']],
  [{ log_conditions: [{ context: 'log', conditions: ['attributes["status"] == nil'] }] }, ['debug', 'error']],
  [{ log_conditions: ['resource.attributes["service.name"] == "shop"'] }, []],
  [{ logs: { log_record: ['IsMatch(body, "^[de]")'] } }, ['plain']],
  [{ logs: { exclude: { match_type: 'strict', bodies: [] } } }, ['debug', 'error', 'plain']],
  [{ logs: { include: { severity_number: { min: 'warn', match_undefined: true } } } }, ['error', 'plain']],
  [
    { logs: { exclude: { match_type: 'regexp', record_attributes: [{ key: 'status', value: '^2' }] } } },
    ['error', 'plain'],
  ],
])('filter %j', async (config, bodies) => {
  expect((await shape('filter', config, 'logs', MIXED)).items.map(({ body }) => plain(body))).toEqual(bodies);
});

test('a metric goes with its last data point, and a span is chosen by name', async () => {
  const points = await shape('filter', { metrics: { datapoint: ['value_int > 1'] } }, 'metrics', gauge('load', [2, 3]));
  expect(points.items).toEqual([]);
  const { items } = await shape(
    'filter',
    { spans: { exclude: { match_type: 'strict', span_names: ['span 0'] } } },
    'traces',
    spans([1, 2]),
  );
  expect(items.map(({ name }) => name)).toEqual(['span 1']);
});

test('with flatten, a record changes only its own resource', async () => {
  const config = {
    flatten: { log: true },
    log_statements: ['set(resource.attributes["loud"], true) where log.severity_number > 9'],
  };
  const { items } = await shape('transform', config, 'logs', MIXED);
  expect(items.map(({ body, resource }) => [plain(body), attributesOf(resource).loud])).toEqual([
    ['debug', undefined],
    ['plain', undefined],
    ['error', true],
  ]);
});

test('every fault in a config is reported with its line and column', async () => {
  const cwd = scratchFolder();
  const processors = {
    transform: {
      log_statements: ['set(log.body, 1)', 'set(log.body, Nope())', 'set(body, 1)'],
      trace_statements: [{ context: 'log', statements: [] }],
    },
    'transform/colon': { log_statements: [{ 'set(log.body, "a': 'b")' }] },
    filter: { logs: { log_record: ['body =='], exclude: { match_type: 'regexp', bodies: ['('] } } },
    'filter/mixed': { log_conditions: ['log.body == 1'], logs: { log_record: ['body == 1'] } },
  };
  writeFileSync(
    join(cwd, 'c.yaml'),
    stringify(
      simpleConfig({ receivers: { otlp: { protocols: { http: null } } }, processors, exporters: { nop: null } }),
    ),
  );
  const { code, stderr } = await sluice(['validate', '--config', 'c.yaml'], { cwd });
  expect(code).toBe(1);
  expect(stderr).toMatch(/c\.yaml:9\b.*at column 15 \(Nope\(\)\)\): there is no function Nope/);
  expect(stderr).toMatch(/c\.yaml:10\b.*at column 5 .*start this path with one of "resource.", "scope.", "log."/);
  for (const part of [
    'must be one of resource, scope, span, spanevent',
    'in single quotes',
    'expected a value',
    'bodies',
    'mixes forms',
  ])
    expect(stderr).toContain(part);
});

test('error modes are honoured and counted, and large requests come through whole', async () => {
  const backend = await httpBackend();
  const failing = (mode, body) => ({
    error_mode: mode,
    log_statements: [`set(log.flags, Int(log.body)) where log.body == "${body}"`],
  });
  const processors = {
    'transform/ignore': failing('ignore', 'loud'),
    'transform/silent': failing('silent', 'quiet'),
    filter: { log_conditions: ['log.body == "noise"'] },
    'transform/propagate': failing('propagate', 'fatal'),
  };
  const exporters = { otlp_http: { endpoint: `http://${backend.address}` } };
  const gateway = await startGateway(
    simpleConfig({ receivers: { otlp: OTLP }, processors, exporters, signals: ['logs'] }),
  );

  const refused = await post(gateway, 'logs', logs(['lost', 'fatal']));
  expect(refused.status).toBe(400);
  expect(String(refused.body)).toContain('transform/propagate: an OTTL statement failed');
  // Large enough for their buffers to be freed early, whether the processors change them or not.
  const [first, second] = [numbered('x'.repeat(100), 500), numbered('y'.repeat(100), 500)];
  expect((await post(gateway, 'logs', logs(['loud', 'quiet', 'noise', ...first]))).status).toBe(200);
  expect((await post(gateway, 'logs', logs(second))).status).toBe(200);
  await backend.received(1002);
  expect(backend.bodies.sort()).toEqual(['loud', 'quiet', ...first, ...second].sort());

  for (const mode of ['ignore', 'silent', 'propagate'])
    await expect.poll(() => gateway.metric('sluice_ottl_errors', { error_mode: mode }), { timeout: 20_000 }).toBe(1);
  expect(await gateway.metric('otelcol_processor_filter_logs_filtered')).toBe(1);
  const complainers = gateway.logs.filter(({ msg }) => msg.includes('OTTL')).map(({ id }) => id);
  expect(complainers.sort()).toEqual(['transform/ignore', 'transform/propagate']);
});
