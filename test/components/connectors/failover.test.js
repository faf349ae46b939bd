import { expect, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { logs, numbered } from '../../support/data.js';
import { OTLP, QUICK_RETRY, STORAGE, startGateway } from '../../support/gateway.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const down = () => ({ status: 503 });
const up = () => undefined;

async function start(delivery, failover = {}, sharding = { workers: 1 }) {
  const [primary, standby] = [await httpBackend(), await httpBackend()];
  const exporter = ({ address }) => ({ endpoint: `http://${address}`, ...structuredClone(delivery) });
  const gateway = await startGateway({
    receivers: { otlp: OTLP },
    extensions: STORAGE,
    connectors: { failover: { priority_levels: [['logs/primary'], ['logs/standby']], ...failover } },
    exporters: { 'otlp_http/primary': exporter(primary), 'otlp_http/standby': exporter(standby) },
    service: {
      extensions: ['file_storage'],
      sharding,
      pipelines: {
        logs: { receivers: ['otlp'], exporters: ['failover'] },
        'logs/primary': { receivers: ['failover'], exporters: ['otlp_http/primary'] },
        'logs/standby': { receivers: ['failover'], exporters: ['otlp_http/standby'] },
      },
    },
  });
  return { primary, standby, gateway, send: async (...bodies) => (await post(gateway, 'logs', logs(bodies))).status };
}

test('behind a queue, it follows the health of the exporter, there and back, and loses nothing', async () => {
  const { primary, standby, gateway, send } = await start({
    sending_queue: { storage: 'file_storage' },
    retry_on_failure: QUICK_RETRY,
  });
  primary.answer = down;
  expect(await send('queued')).toBe(200);
  await gateway.logged(/Sending failed/);
  const large = numbered('x'.repeat(100), 400);
  expect(await send(...large)).toBe(200);
  await standby.received(400);
  await gateway.logged(/A level has failed/);

  primary.answer = up;
  await primary.received(1);
  await until(
    async () => (await gateway.metric('sluice_component_healthy', { component: 'exporter otlp_http/primary' })) === 1,
  );
  expect(await send('back')).toBe(200);
  await primary.received(2);
  expect([primary.bodies, standby.bodies]).toEqual([['queued', 'back'], large]);
});

test('with no queue, the refused request itself moves on, and the level is tried again after retry_interval', async () => {
  const { primary, standby, send } = await start(
    { sending_queue: { enabled: false }, retry_on_failure: { enabled: false } },
    { retry_interval: '100ms' },
  );
  primary.answer = down;
  expect(await send('moved')).toBe(200);
  expect(standby.bodies).toEqual(['moved']);
  standby.answer = down;
  expect(await send('refused')).toBe(503);

  primary.answer = standby.answer = up;
  await until(async () => (await send('probe')) === 200 && primary.items.length > 0);
  expect(await send('back')).toBe(200);
  expect(primary.bodies).toEqual(['probe', 'back']);
});

test('a full queue fails its level, and an error that the condition does not name does not', async () => {
  const delivery = { sending_queue: { sizer: 'items', queue_size: 2 }, retry_on_failure: QUICK_RETRY };
  const { primary, standby, gateway, send } = await start(delivery, {
    condition: { error: { contains: ['QUEUE IS FULL'] } },
  });
  primary.answer = down;
  expect(await send('one')).toBe(200);
  await gateway.logged(/Sending failed/);
  expect([await send('two'), await send('three')]).toEqual([200, 200]);
  await standby.received(1);
  primary.answer = up;
  await primary.received(2);
  expect([primary.bodies.sort(), standby.bodies]).toEqual([['one', 'two'], ['three']]);
});

test('a full queue fails its level when requests are split over shards, too', async () => {
  const delivery = { sending_queue: { sizer: 'items', queue_size: 8 }, retry_on_failure: QUICK_RETRY };
  const { primary, standby, gateway } = await start(delivery, {}, { workers: 2, key: 'resource' });
  const request = { resourceLogs: [...'abcdefgh'].map((service) => logs([service], service).resourceLogs[0]) };
  primary.answer = down;
  for (const _ of ['fills the queue', 'moves on']) expect((await post(gateway, 'logs', request)).status).toBe(200);
  expect(await standby.received(8)).toHaveLength(8);
});
