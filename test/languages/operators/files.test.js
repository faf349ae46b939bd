import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { grpcBackend } from '../../support/backends.js';
import { attributesOf } from '../../support/data.js';
import { STORAGE, scratchFolder, simpleConfig, startGateway } from '../../support/gateway.js';

const FILES = 48;

test('open records of many files do not stop the reading, and a kill loses none of their lines', async () => {
  const [backend, folder] = [await grpcBackend(), scratchFolder()];
  const paths = Array.from({ length: FILES }, (_, n) => join(folder, 'logs', `${n}.log`));
  mkdirSync(join(folder, 'logs'));
  // Together, the chunks that hold the open records are more than the receiver's window.
  for (const path of paths) writeFileSync(path, `>done\n${'#'.repeat(250_000)}\n>open\n`);
  const operators = [
    { type: 'filter', expr: 'body startsWith "#"' },
    { type: 'recombine', combine_field: 'body', is_first_entry: 'body startsWith ">"', force_flush_period: '1h' },
  ];
  const config = simpleConfig({
    receivers: { file_log: { include: ['logs/*'], start_at: 'beginning', storage: 'file_storage', operators } },
    exporters: { otlp: { endpoint: backend.address, tls: { insecure: true } } },
    extensions: STORAGE,
    signals: ['logs'],
  });
  const gateway = await startGateway(config, { folder });
  await backend.received(FILES);
  await gateway.kill();

  for (const path of paths) appendFileSync(path, 'rest\n>next\n');
  await gateway.restart();
  const joined = () => backend.items.filter(({ body }) => body.stringValue === '>open\nrest');
  await expect.poll(() => joined().length, { timeout: 60_000 }).toBe(FILES);
  expect(new Set(joined().map((item) => attributesOf(item)['log.file.name'])).size).toBe(FILES);
});
