import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { compressZstd } from '../../dist/src/net/compression/zstd.js';
import { numbered } from '../support/data.js';
import { scratchFolder } from '../support/gateway.js';
import { repeated, serve, startBeforeBackend } from './sources-support.js';

const request = (records) => `{"resourceLogs":[{"scopeLogs":[{"logRecords":[${records}]}]}]}\n`;
const recordsOf = (record, count) => request(`${record},`.repeat(count - 1) + record);
const RECORD = `{"body":{"stringValue":"${'x'.repeat(970)}"}}`;

function follow(type, files, settings) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'logs'));
  for (const [name, bytes] of files) writeFileSync(join(folder, 'logs', name), bytes);
  return startBeforeBackend({ [type]: { include: ['logs/*'], start_at: 'beginning', ...settings } }, { folder });
}

async function drain({ gateway, backend, delivered, holdsData }, count) {
  await holdsData(25);
  backend.isUp = true;
  await delivered(count);
  expect(gateway.peakMib).toBeLessThan(300);
}

test('file_log reads millions of tiny lines with long attributes, plain and as gzip', async () => {
  const lines = repeated('a\n', 300_000);
  const files = [
    [`${'p'.repeat(240)}.log`, lines],
    [`${'z'.repeat(240)}.gz`, gzipSync(lines)],
  ];
  await drain(await follow('file_log', files, { include_file_path: true }), 600_000);
});

test('file_log reads many files that end within a long line', async () => {
  const files = numbered('file', 240).map((name) => [name, Buffer.alloc(900_000, name)]);
  await drain(await follow('file_log', files, { force_flush_period: '50ms', poll_interval: '20ms' }), 240);
});

test('otlp_json_file reads several files of long lines, and a line of tiny records', async () => {
  const files = numbered('file', 4).map((name) => [name, ' '.repeat(name.at(-1)) + recordsOf(RECORD, 30_000)]);
  files.push(['tiny', recordsOf('{}', 200_000)]);
  await drain(await follow('otlp_json_file', files), 4 * 30_000 + 200_000);
});

/** One server stands for SQS and S3, and announces each object once. */
async function announce(objects, settings, extensions) {
  const Messages = Object.keys(objects).map((key) => ({
    MessageId: key,
    ReceiptHandle: key,
    Body: JSON.stringify({
      Records: [{ eventName: 'ObjectCreated:Put', s3: { bucket: { name: 'b' }, object: { key } } }],
    }),
  }));
  const endpoint = await serve((incoming, response) => {
    const isReceive = incoming.resume().headers['x-amz-target']?.endsWith('ReceiveMessage');
    if (incoming.method === 'GET') response.end(objects[new URL(incoming.url, endpoint).pathname.split('/')[2]]);
    else response.end(JSON.stringify(isReceive ? { Messages: Messages.splice(0).map(withChecksum) } : {}));
  });
  const env = {
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: endpoint,
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
  };
  const s3event = { sqs_queue_url: `${endpoint}/1/queue`, endpoint, region: 'us-east-1', s3_force_path_style: true };
  return startBeforeBackend({ s3event: { ...s3event, ...settings } }, { env, extensions });
}

const withChecksum = (message) => ({ ...message, MD5OfBody: createHash('md5').update(message.Body).digest('hex') });

test('s3event holds one large JSON value at a time', async () => {
  const gzip = gzipSync(recordsOf(RECORD, 30_000));
  const objects = Object.fromEntries([1, 2, 3, 4].map((number) => [`${number}.json.gz`, gzip]));
  objects['tiny.json.gz'] = gzipSync(recordsOf('{}', 300_000));
  const settings = { encodings: [{ extension: 'otlp_encoding', suffix: '.json' }], max_logs_emitted: 8000 };
  await drain(await announce(objects, settings, { otlp_encoding: { protocol: 'otlp_json' } }), 420_000);
});

test('s3event holds one large zstd object at a time, and names the limit of a larger one', async () => {
  const zstd = (lines) => compressZstd(repeated(`${'x'.repeat(999)}\n`, lines));
  const objects = Object.fromEntries([1, 2, 3, 4].map((number) => [`${number}.zst`, zstd(30_000)]));
  const started = await announce({ ...objects, 'large.zst': zstd(100_000) });
  await drain(started, 120_000);
  await started.gateway.logged(/over max_value_size/);
});
