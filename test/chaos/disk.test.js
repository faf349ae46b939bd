import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { ANY_PORT, OTLP, startGateway } from '../support/gateway.js';
import { openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';
import { smallDisk } from './small-disk.js';
import { allArrived, logsConfig, onDisk, segmentsIn, sendAll, sendUntilAnswered } from './support.js';

const ONE_WORKER = { sharding: { workers: 1 } };
const large = (prefix, count) => numbered(prefix, count).map((body) => body.padEnd(50_000, '.'));

test('a full disk refuses requests and pauses streams, still starts and drains, and then takes data again', async () => {
  const disk = smallDisk();
  onTestFinished(disk.remove);
  const backend = await httpBackend({ isUp: false });
  const config = logsConfig(
    { otlp_http: onDisk(backend) },
    {
      receivers: { otlp: OTLP, tcp_log: { listen_address: ANY_PORT } },
      extensions: { file_storage: { directory: disk.directory, create_directory: true, segment_size: '256KiB' } },
    },
  );
  let gateway = await startGateway(config, { env: disk.env });
  await sendAll(gateway, large('stored', 40));
  disk.fill();

  for (const body of large('refused', 4)) {
    const { status, headers, body: reason } = await post(gateway, 'logs', logs([body]));
    expect([status, headers['retry-after'], String(reason)]).toEqual([503, '1', expect.stringMatching(/disk is full/)]);
  }
  await gateway.kill();
  disk.fill();
  gateway = await gateway.restart();
  (await openTcp(gateway.port('tcp'))).write(`${large('line', 3).join('\n')}\n`);
  await gateway.logged(/could not be written/);

  // The ballast stays, so the only room is what draining gives back.
  await backend.start();
  expect((await sendUntilAnswered(gateway, 'again')).status).toBe(200);
  const expected = [...large('stored', 40), ...large('line', 3), 'again'];
  await allArrived(backend, expected);
  expect(backend.bodies).toHaveLength(expected.length);
  expect(await gateway.metric('sluice_queue_lost_items')).toBe(0);
});

test('a stream that waits for a full disk goes on after a reload', async () => {
  const disk = smallDisk();
  onTestFinished(disk.remove);
  const backend = await httpBackend();
  const config = (timeout) =>
    logsConfig(
      { otlp_http: onDisk(backend, {}, { timeout }) },
      {
        receivers: { tcp_log: { listen_address: ANY_PORT } },
        extensions: { file_storage: { directory: disk.directory, create_directory: true } },
        service: ONE_WORKER,
      },
    );
  const gateway = await startGateway(config('5s'), { env: disk.env });
  disk.fill();
  (await openTcp(gateway.port('tcp'))).write('held\n');
  await gateway.logged(/could not be written/);
  writeFileSync(join(gateway.folder, 'config.yaml'), JSON.stringify(config('6s')));
  gateway.run.child.kill('SIGHUP');
  await gateway.logged(/reloaded/i);
  disk.makeRoom();
  await allArrived(backend, ['held']);
});

test('damage costs its own records, is set aside and logged once, and a lost checkpoint costs nothing', async () => {
  const backend = await httpBackend({ isUp: false });
  let gateway = await startGateway(logsConfig({ otlp_http: onDisk(backend) }, { service: ONE_WORKER }));
  await sendAll(gateway, numbered('record', 9));
  await gateway.kill();
  const [{ path }] = segmentsIn(join(gateway.folder, 'data'));
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('record 4')] ^= 1;
  writeFileSync(path, bytes);
  rmSync(join(dirname(path), 'checkpoint'));

  await backend.start();
  gateway = await gateway.restart();
  await backend.received(8);
  expect(backend.bodies.sort()).toEqual(numbered('record', 9).toSpliced(4, 1));
  const { items, set_aside } = await gateway.logged(/damaged and lost/);
  expect([items, readFileSync(set_aside).includes('ecord 4')]).toEqual([1, true]);
  expect(await gateway.metric('sluice_queue_lost_items')).toBe(1);
  await gateway.stop();
  expect(gateway.logs.filter(({ msg }) => /damaged and lost/.test(msg))).toHaveLength(1);
});

test.each([
  ['the addon', {}],
  ['the fallbacks', { SLUICE_NATIVE: '0' }],
])('on %s, a folder is locked against a second gateway until the first is gone', async (_name, env) => {
  const backend = await httpBackend();
  const first = await startGateway(logsConfig({ otlp_http: onDisk(backend) }, { service: ONE_WORKER }), { env });
  await expect(first.restart()).rejects.toThrow(/exited with 1:\nsluice: .*data is in use by another Sluice process/);
  await sendAll(first, ['first']);
  await first.kill();
  await sendAll(await first.restart(), ['second']);
  await allArrived(backend, ['first', 'second']);
});

test('a queue whose exporter left the config is reported and kept', async () => {
  const backend = await httpBackend({ isUp: false });
  const config = (id) => logsConfig({ [id]: onDisk(backend) }, { service: ONE_WORKER });
  let gateway = await startGateway(config('otlp_http/old'));
  await sendAll(gateway, ['kept']);
  await gateway.kill();
  gateway = await gateway.restart(config('otlp_http/new'));
  expect(await gateway.logged(/no longer in the config/)).toMatchObject({ exporter: 'otlp_http/old', items: 1 });
  await gateway.stop();
  await backend.start();
  await gateway.restart(config('otlp_http/old'));
  await until(() => backend.bodies.includes('kept'));
});
