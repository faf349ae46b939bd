import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { GateRegistry } from '../../dist/src/base/feature-gates/registry.js';
import { httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { simpleConfig, sluice, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { post } from '../support/send.js';

const gate = (stage, toVersion) => ({ stage, description: '', fromVersion: '1.0', toVersion });
const registry = new GateRegistry({
  alpha: gate('alpha'),
  beta: gate('beta'),
  stable: gate('stable', '2.0'),
  deprecated: gate('deprecated', '2.0'),
});
const DEFAULTS = { alpha: false, beta: true, stable: true, deprecated: false };

test.each([
  ['', {}],
  ['alpha,-beta', { alpha: true, beta: false }],
  ['-alpha, +alpha', { alpha: true }],
  ['+stable,-deprecated', {}, [/stable and always on; 2.0 removes it/, /deprecated and always off/]],
  ['-stable,deprecated', {}, [], [/cannot be turned off/, /cannot be turned on/]],
  ['alpah,,constructor', {}, [], [/no feature gate "alpah".*alpha/, /empty name/, /no feature gate/]],
])('--feature-gates=%s', (flag, changes, notices = [], problems = []) => {
  expect(registry.resolve([flag])).toEqual({
    enabled: { ...DEFAULTS, ...changes },
    notices: notices.map((pattern) => expect.stringMatching(pattern)),
    problems: problems.map((pattern) => expect.stringMatching(pattern)),
  });
});

test('a gate that cannot be switched must say when it goes', () => {
  expect(() => new GateRegistry({ a: gate('stable') })).toThrow(/needs a toVersion/);
  expect(() => new GateRegistry({ 'a b': gate('beta') })).toThrow(/letters, digits and dots/);
});

test('the command lists gates, describes one, and refuses a misspelt one', async () => {
  const empty = ['validate', '--config', 'yaml:{service: {pipelines: {}}}'];
  const [list, one, misspelt, without, gated] = await Promise.all([
    sluice(['featuregate']),
    sluice(['--feature-gates=-sluice.spliceGzip', 'featuregate', 'sluice.spliceGzip']),
    sluice(['--feature-gates=sluice.spliceGzp']),
    sluice(empty),
    sluice([...empty, '--feature-gates', 'service.AllowNoPipelines']),
  ]);
  expect(list.stdout).toMatch(/^sluice.spliceGzip +true +beta +Store and forward/m);
  expect(one.stdout).toContain('Enabled: false\nStage: beta\n');
  expect(misspelt).toMatchObject({ code: 1, stderr: expect.stringMatching(/spliceGzp.*sluice.spliceGzip/) });
  expect([without.code, gated.code]).toEqual([1, 0]);
});

test("gates hold on every shard, and the Collector's own get a notice", async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(simpleConfig({ exporters: { otlp_http: { endpoint: backend.url } } }), {
    args: [
      '--feature-gates=-sluice.spliceGzip,receiverhelper.newReceiverMetrics',
      '--feature-gates=-pdata.useProtoPooling',
    ],
  });
  // Level 0 is stored, not compressed: spliced, it would arrive as large as it left.
  const body = gzipSync(encode('logs', logs(numbered('the same words again', 500))), { level: 0 });
  for (let i = 0; i < 4; i++) await post(gateway, 'logs', body, { 'content-encoding': 'gzip' });
  await backend.received(2000);
  for (const { headers } of backend.requests) expect(headers.raw.length).toBeLessThan(body.length / 4);
  expect(await gateway.metric('otelcol_receiver_requests', { outcome: 'success' })).toBe(4);
  expect(gateway.run.stderr).toContain("pdata.useProtoPooling is the Collector's and has no effect here");
});
