// On the committed fixture of format version 1, which every later release must open.
import { chownSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { Progress } from '../../dist/src/cli/queue/output.js';
import { logsConfig, onDisk, segmentsIn, treeOf } from '../chaos/support.js';
import { httpBackend } from '../support/backends.js';
import { itemsOf, plain } from '../support/data.js';
import { scratchFolder, sluice, startGateway } from '../support/gateway.js';
import { until } from '../support/wait.js';

const QUEUED = ['plain', 'größe', 'gzip 0', 'gzip 1', 'last 0', 'last 1', 'last 2'].map((name) => `queued ${name}`);
const PARKED = ['parked gzip', 'parked plain'];
const DEAD = ['dead gzip', 'dead plain'];

const linesOf = ({ stdout }) => stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
const bodiesOf = (...requests) => itemsOf(...requests).map(({ body }) => plain(body));
const contentsOf = (folder) => treeOf(folder).map(({ path, stat }) => [path, stat.isFile() && readFileSync(path)]);

function withFixture(config) {
  const folder = scratchFolder();
  const data = join(folder, 'data');
  cpSync(new URL('../fixtures/queue-v1', import.meta.url), data, { recursive: true });
  if (config) writeFileSync(join(folder, 'config.yaml'), stringify(config));
  const where = config ? ['--config', 'config.yaml'] : ['--directory', 'data'];
  return { folder, data, queue: (...args) => sluice(['queue', ...args, ...where], { cwd: folder }) };
}

test('ls, stat, dump and verify show what is stored and change nothing', async () => {
  const { data, queue } = withFixture();
  const before = contentsOf(data);
  expect(linesOf(await queue('ls', '--json')).map(({ store, requests, items }) => [store, requests, items])).toEqual([
    ['dead', 2, 2],
    ['queued', 5, 7],
    ['parked', 2, 2],
  ]);
  expect((await queue('stat', '--store', 'dead')).stdout).toMatch(/\(1 as gzip\).*reason +1 item: "invalid"/s);
  const dumped = linesOf(await queue('dump', '--details'));
  expect(bodiesOf(...dumped.map(({ request }) => request)).sort()).toEqual([...QUEUED, ...PARKED, ...DEAD].sort());
  expect(dumped[0]).toMatchObject({ exporter: 'otlp_http/out', metadata: { 'x-tenant': 'acme' }, reason: 'invalid' });
  expect(await queue('verify')).toMatchObject({ code: 0, stdout: '9 good requests in 6 logs; no damage.\n' });
  expect(contentsOf(data)).toEqual(before);
});

test('verify names damage and its place, and purge deletes only what it is told to', async () => {
  const { data, queue } = withFixture();
  const { path } = segmentsIn(data).find((file) => readFileSync(file.path).includes('queued größe'));
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('queued größe')] ^= 1;
  writeFileSync(path, bytes);
  expect(await queue('verify')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/lost 2 items in 1 request: damage at bytes 16 to \d+ of \S+\.seg\n8 good/),
  });
  expect((await queue('purge', '--store', 'queued')).stderr).toMatch(/nothing was deleted; add --yes/);
  expect((await queue('purge', '--store', 'queued', '--yes')).stdout).toMatch(/Deleted 5 items/);
  expect(bodiesOf(...linesOf(await queue('dump'))).sort()).toEqual([...DEAD, ...PARKED]);
});

test('a gateway delivers the fixture; beside it nothing is written; after it replay empties the dead letters', async () => {
  const [backend, rescue] = [await httpBackend(), await httpBackend()];
  const config = logsConfig(
    {
      'otlp_http/out': onDisk(backend, {}, { retry_on_failure: { enabled: false } }),
      'otlp_http/rescue': { endpoint: rescue.url, auth: { authenticator: 'headers_setter' } },
    },
    { service: { sharding: { workers: 1 } } },
  );
  config.extensions = {
    ...config.extensions,
    headers_setter: { headers: [{ key: 'x-org', from_context: 'x-tenant' }] },
  };
  config.service.extensions.push('headers_setter');
  const { folder, data, queue } = withFixture(config);
  const gateway = await startGateway(config, { folder });
  const onlyDeadLetters = (segments) => segments.length > 0 && segments.every(({ path }) => path.includes('/dead/'));
  await until(() => onlyDeadLetters(segmentsIn(data)));
  expect(backend.bodies.sort()).toEqual([...QUEUED, ...PARKED].sort());

  for (const args of [['replay'], ['purge', '--store', 'dead', '--yes']])
    expect(await queue(...args)).toMatchObject({ code: 1, stderr: expect.stringMatching(/held by a running gateway/) });
  expect((await queue('replay', '--keep', '--to', 'otlp_http/rescue')).stdout).toBe('Delivered 2 items.\n');
  expect(rescue.bodies.sort()).toEqual(DEAD);
  expect(rescue.requests.map(({ headers }) => headers['x-org'])).toEqual(['acme', 'acme']);
  await gateway.stop();

  backend.requests = [];
  backend.answer = () => ({ status: 503 });
  expect(await queue('replay')).toMatchObject({ code: 1, stderr: expect.stringMatching(/the rest is kept.*503/) });
  backend.answer = ({ data }) => (bodiesOf(data)[0] === 'dead gzip' ? { status: 400, body: 'no gzip' } : undefined);
  expect(await queue('replay')).toMatchObject({ code: 1, stdout: expect.stringMatching(/Delivered 1 item; kept 1/) });
  backend.answer = () => undefined;
  expect(await queue('replay', '--reason', 'no gzip')).toMatchObject({ code: 0, stdout: 'Delivered 1 item.\n' });
  expect([backend.bodies, segmentsIn(data)]).toEqual([['dead plain', 'dead gzip'], []]);
});

test('a replay to a file exporter adds to what the file holds', async () => {
  const { folder, queue } = withFixture(logsConfig({ file: { path: 'out.jsonl' } }));
  writeFileSync(join(folder, 'out.jsonl'), '{}\n');
  expect((await queue('replay', '--to', 'file')).code).toBe(0);
  const [earlier, ...replayed] = linesOf({ stdout: readFileSync(join(folder, 'out.jsonl'), 'utf8') });
  expect([earlier, bodiesOf(...replayed).sort()]).toEqual([{}, DEAD]);
});

test('a folder that is not a storage directory is an error, not an empty queue', async () => {
  const { data } = withFixture();
  expect(await sluice(['queue', 'verify', '--directory', join(data, 'queues')])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/queues has no folder "queues"/),
  });
});

test.runIf(process.getuid() === 0)("nothing is written to another user's queue", async () => {
  const { data, queue } = withFixture();
  chownSync(join(data, 'queues'), 10_001, 10_001);
  expect((await queue('purge', '--store', 'dead', '--yes')).stderr).toMatch(/belongs to user 10001/);
});

test('the old queued_retry processor gets an error that shows what to use', async () => {
  const config = logsConfig({ nop: null }, { processors: { queued_retry: { num_workers: 4 } } });
  expect(await sluice(['validate', '--config', `yaml:${JSON.stringify(config)}`])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/queued_retry is gone.*sending_queue: \{num_consumers/),
  });
});

test('long work shows progress, and short work none', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  let now = 0;
  const progress = new Progress('read', [{ found: { oldest: { bytes: 0 }, end: { bytes: 4096 } } }], () => now);
  progress.advance(1024);
  now = 1500;
  progress.advance(1024);
  const lines = write.mock.calls.flat();
  write.mockRestore();
  expect(lines).toEqual([expect.stringContaining('read 2.0 KiB of 4.0 KiB (50%)')]);
});
