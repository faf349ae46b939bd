// What one tenant, topic or bucket does to a client that it shares with others.
import { once } from 'node:events';
import { createServer } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { DataChannels } from '../../../dist/src/clients/kafka/data-channels.js';
import { awsS3Exporter } from '../../../dist/src/components/exporters/aws-s3/definition.js';
import { sharesOf } from '../../../dist/src/components/exporters/load-balancing/shares.js';
import { otlpGrpcExporter } from '../../../dist/src/components/exporters/otlp-grpc/definition.js';
import { EncodingRoom } from '../../../dist/src/contract/encoding-room.js';
import { GrpcClient } from '../../../dist/src/net/grpc/client.js';
import { split } from '../../../dist/src/otlp/split.js';
import { exporterOf, logsOf, serviceBackend } from '../../support/log-services.js';
import { until } from '../../support/wait.js';
import { field, logsRequest, repeated, stringPair } from '../../support/wire.js';

/** A client of a server that neither reads nor answers a call to `/hang`. */
async function hangingGrpc(settings) {
  const server = createServer({ settings });
  const seen = { hanging: 0, connections: new Set() };
  server.on('stream', (stream, headers) => {
    stream.on('error', () => {});
    seen.connections.add(stream.session);
    if (headers[':path'] === '/hang') seen.hanging++;
    else stream.resume().on('end', () => stream.respond({ 'grpc-status': 0 }, { endStream: true }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `127.0.0.1:${server.address().port}`;
  const client = new GrpcClient(endpoint, otlpGrpcExporter.schema.parse({ endpoint, tls: { insecure: true } }));
  onTestFinished(() => {
    client.close();
    for (const session of seen.connections) session.destroy();
    server.close();
  });
  return { seen, call: (path, bytes) => client.call(path, () => [Buffer.alloc(bytes)], { timeoutMs: 0 }) };
}

test('gRPC calls that hang on all streams of a connection do not stop other calls', async () => {
  const { seen, call } = await hangingGrpc({ maxConcurrentStreams: 2 });
  await call('/fine', 10);
  for (let i = 0; i < 2; i++) call('/hang', 10).catch(() => {});
  await until(() => seen.hanging === 2);
  expect((await call('/fine', 10)).code).toBe(0);
});

test('gRPC calls leave a connection on which a message is not read', async () => {
  const { seen, call } = await hangingGrpc({});
  call('/hang', 1e6).catch(() => {});
  await until(() => call('/fine', 10).then(() => seen.connections.size === 2));
});

test('a Kafka topic with a request in flight keeps its connection, and other topics get another', async () => {
  const [channels, used] = [new DataChannels(), []];
  const hang = (channel) => new Promise(() => used.push(channel));
  channels.use(1, 'slow', hang);
  await channels.use(1, 'quick', async (channel) => used.push(channel));
  channels.use(1, 'slow', hang);
  channels.use(1, 'other', hang);
  expect(used).toEqual(['data 0', 'data 1', 'data 0', 'data 1']);
});

test('an S3 bucket that fails does not make the others get their data again', async () => {
  const backend = await serviceBackend(({ url }) => ({ status: url.pathname.startsWith('/down/') ? 500 : 200 }));
  const s3uploader = { endpoint: backend.url, s3_bucket: 'own', s3_force_path_style: true, retry_mode: 'nop' };
  const send = await exporterOf(awsS3Exporter, {
    s3uploader: { ...s3uploader, access_key: 'id', secret_key: 'key' },
    resource_attrs_to_s3: { s3_bucket: 'bucket' },
  });
  const resourceLogs = ['fine', 'down', 'NO', 'fine'].flatMap((bucket) => logsOf([{}], { bucket }).resourceLogs);
  const { items } = await send('logs', { resourceLogs });
  expect(items.map(({ kind }) => kind)).toEqual(['delivered', 'retry', 'rejected', 'delivered']);
  expect(backend.requests).toHaveLength(2);
});

test("a tenant's large encodings make its own next batch wait, and not another tenant's", async () => {
  const [room, started, slow, other] = [new EncodingRoom(), [], {}, {}];
  const requests = [slow, slow, other].map((metadata) => ({ metadata, items: 1, plainBytes: 1000 }));
  for (const [index, request] of requests.entries()) {
    room.enter(request, () => {
      started.push(index);
      if (request.metadata === slow) room.hold(request, [{ length: 25e6 }]);
    });
  }
  await until(() => started.length === 2);
  expect(started).toEqual([0, 2]);
  room.leave(requests[0]);
  await until(() => started.includes(1));
});

test('a request of many resources is split as any other, and a huge resource is not copied for each backend', () => {
  const turns = (items) => Uint16Array.from({ length: items }, (_, index) => index % 40);
  const many = repeated(logsRequest(field(2, field(3, 'INFO'))), 20_000);
  const text = (parts) => parts.map(({ bytes, items }) => `${items} ${bytes.toString('hex')}`);
  expect(text(sharesOf('logs', many, turns(20_000), 40))).toEqual(text(split('logs', many, turns(20_000), 40)));
  const huge = logsRequest(repeated(field(2), 40), field(1, stringPair('big', 'x'.repeat(1e6))));
  expect(sharesOf('logs', huge, turns(40), 40)).toBeUndefined();
});
