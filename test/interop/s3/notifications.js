import { expect, onTestFinished, test } from 'vitest';
import { startPeer } from '../../components/extensions/opamp/peer.js';
import { logs } from '../../support/data.js';
import { ANY_PORT } from '../../support/gateway.js';
import { decode, encode } from '../../support/proto.js';
import { until } from '../../support/wait.js';
import { aws, connection, put, start } from './support.js';

const CAPABILITY = 'org.opentelemetry.collector.receiver.awss3';
const at = (minute) => `${Date.UTC(2024, 0, 31, 15, minute)}000000`;

test("a replay's progress reaches opamp-go's server as custom messages", async () => {
  const folder = 'year=2024/month=01/day=31/hour=15/minute=01';
  await aws.s3.createBucket({ Bucket: 'progress' });
  await put('progress', `${folder}/logs_1.binpb`, encode('logs', logs(['one'])));
  await put('progress', `${folder}/traces_1.json`, 'not JSON');
  const server = await startPeer({ listen: ANY_PORT }, onTestFinished);
  const awss3 = {
    starttime: '2024-01-31 15:00',
    endtime: '2024-01-31 15:03',
    s3downloader: { ...connection(), s3_bucket: 'progress' },
    notifications: { opampextension: 'opamp' },
  };
  const opamp = { server: { ws: { endpoint: `ws://${server.address}/v1/opamp` } } };
  await start({ receivers: { awss3 }, exporters: { nop: {} }, extensions: { opamp }, signals: ['logs', 'traces'] });

  const told = (signal) =>
    server
      .messages()
      .flatMap(({ customMessage }) => customMessage ?? [])
      .map(({ capability, type, data }) => {
        const [record] = decode('logs', Buffer.from(data, 'base64')).resourceLogs[0].scopeLogs[0].logRecords;
        const values = record.attributes.map(({ key, value }) => [key, value.stringValue ?? value.intValue]);
        return {
          capability,
          type,
          body: record.body.stringValue,
          time: record.timeUnixNano,
          ...Object.fromEntries(values),
        };
      })
      .filter(({ telemetry_type }) => telemetry_type === signal);
  await until(() => ['logs', 'traces'].every((signal) => told(signal).at(-1)?.time === at(3)));

  const common = {
    capability: CAPABILITY,
    type: 'TimeBasedIngestStatus',
    body: 'status',
    start_time: at(0),
    end_time: at(3),
  };
  expect(told('logs').slice(-2)).toEqual([
    { ...common, telemetry_type: 'logs', ingest_status: 'ingesting', time: at(2) },
    { ...common, telemetry_type: 'logs', ingest_status: 'completed', time: at(3) },
  ]);
  expect(told('traces').filter(({ ingest_status }) => ingest_status !== 'ingesting')).toMatchObject([
    { ingest_status: 'failed', time: at(1), failure_message: expect.stringContaining('traces_1.json') },
    { ingest_status: 'failed', time: at(3) },
  ]);
  const announcement = server.messages().find((message) => message.customCapabilities || message.customMessage);
  expect(announcement.customCapabilities).toEqual({ capabilities: [CAPABILITY] });
});
