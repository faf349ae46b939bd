import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cluster } from '../../../dist/src/clients/kafka/cluster.js';
import { kafkaExporter } from '../../../dist/src/components/exporters/kafka/definition.js';
import { fakeContext } from '../../support/in-process.js';

/** A broker that takes connections, and gives each to `serve`. `closed` resolves when the first one ends. */
async function clusterAt(serve, settings) {
  const server = createServer((socket) => serve(socket.on('error', () => {}).resume()));
  const closed = once(server, 'connection').then(([socket]) => new Promise((resolve) => socket.on('close', resolve)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const config = kafkaExporter.schema.parse({ brokers: [`127.0.0.1:${server.address().port}`], ...settings });
  const cluster = new Cluster(config, fakeContext());
  onTestFinished(() => {
    vi.useRealTimers();
    cluster.close();
    server.close();
  });
  return { cluster, closed };
}

test('a broker that never answers a login is left after dial_timeout', async () => {
  const auth = { plain_text: { username: 'ada', password: 'secret' } };
  const { cluster, closed } = await clusterAt(() => {}, { dial_timeout: '500ms', auth });
  await expect(cluster.leaders('logs')).rejects.toThrow(/^broker 127\.0\.0\.1:\d+: no answer within 0\.5s$/);
  await closed;
});

test('a broker that goes silent later fails the request, and its connection is closed', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  // The answer to request 1, ApiVersions: no error, and OffsetFetch in versions 0 to 8.
  const versions = Buffer.from('00000013 00000001 0000 02 0009 0000 0008 00 00000000 00'.replaceAll(' ', ''), 'hex');
  const { cluster, closed } = await clusterAt((socket) =>
    socket.once('data', () => {
      socket.once('data', () => vi.advanceTimersByTime(30_000)).write(versions);
    }),
  );
  await expect(cluster.leaders('logs')).rejects.toThrow('no answer within 30s');
  await closed;
});
