import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder, simpleConfig, sluice } from '../../support/gateway.js';

test('mistakes in Kafka keys are all named', async () => {
  const folder = scratchFolder();
  const config = simpleConfig({
    receivers: {
      'kafka/a': { logs: { encoding: 'text_encoding' } },
      'kafka/b': { logs: { topics: ['no spaces'], encoding: 'text_klingon' }, traces: { encoding: 'zipkin_json' } },
      'kafka/c': { auth: { sasl: { mechanism: 'GSSAPI', username: 'a', password: 'b' } } },
    },
    exporters: {
      'kafka/d': { encoding: 'raw', brokers: 'one:9092, two', producer: { required_acks: 'all' } },
      'kafka/e': { partition_logs_by_trace_id: true, partition_logs_by_resource_attributes: true },
    },
    signals: ['logs', 'traces'],
  });
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config));
  const { code, stderr } = await sluice(['validate', '--config', 'config.yaml'], { cwd: folder });
  expect(code).not.toBe(0);
  for (const text of [
    '"text_encoding" is not among the extensions',
    'or a pattern that starts with ^',
    'not "klingon"',
    'instead of zipkin_json',
    'must be PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER',
    'the encoding raw cannot hold traces',
    'cannot be set beside partition_logs_by_resource_attributes',
  ])
    expect(stderr).toContain(text);
});
