// Installs the package as a user would, in empty folders outside the checkout. It needs the npm registry and git.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { packageRoot } from '../../dist/src/base/package-root.js';
import { grpcBackend } from '../support/backends.js';
import { logs } from '../support/data.js';
import { ANY_PORT, OTLP, STORAGE, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { openTcp, post } from '../support/send.js';

const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd })).stdout;

const workspace = mkdtempSync(join(tmpdir(), 'sluice-package-'));
const repository = join(workspace, 'repository');
let tarball;

// The files as they are now, committed or not, with nothing that a build left.
beforeAll(async () => {
  const listed = await run(packageRoot, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of listed.split('\0').filter((each) => each && existsSync(join(packageRoot, each))))
    cpSync(join(packageRoot, file), join(repository, file));
  await run(repository, 'git', 'init', '-q');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', '-c', 'user.name=Test', '-c', 'user.email=test@localhost', 'commit', '-qm', 'All');
  tarball = join(repository, (await run(repository, 'npm', 'pack', '--silent')).trim());
});

afterAll(() => rmSync(workspace, { recursive: true, force: true }));

async function installed(...args) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'package.json'), '{}');
  await run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--engine-strict', '--prefer-offline', ...args);
  cpSync(join(folder, 'node_modules/sluice/examples/plugin'), folder, { recursive: true });
  return folder;
}

/** OTLP and syslog, through the example plugin and a disk queue, to a backend. Returns the gateway's log. */
async function doesItsJob(folder) {
  const backend = await grpcBackend();
  const config = simpleConfig({
    signals: ['logs'],
    extensions: { ...STORAGE, live_page: { endpoint: ANY_PORT } },
    receivers: { otlp: OTLP, syslog: { tcp: { listen_address: ANY_PORT } } },
    processors: { mask_cards: {} },
    exporters: {
      load_balancing: {
        protocol: { otlp: { tls: { insecure: true } } },
        resolver: { static: { hostnames: [backend.address] } },
        sending_queue: { storage: 'file_storage' },
      },
    },
    service: { plugins: ['./mask-cards.mjs'] },
  });
  const gateway = await startGateway(stringify(config), { folder, bin: join(folder, 'node_modules/.bin/sluice') });
  expect((await post(gateway, 'logs', logs(['card 4111111111111111']))).status).toBe(200);
  (await openTcp(gateway.port('tcp'))).end('<13>1 - host app - - - hello\n');
  await backend.received(2);
  expect(backend.bodies.toSorted()).toEqual(['<13>1 - host app - - - hello', 'card ************1111']);
  expect(await gateway.stop()).toBe(0);
  return gateway.run.stderr;
}

const SLOWER = 'Running on the slower path';

test('from the tarball it runs on the addon, and its types check the example', async () => {
  const folder = await installed(tarball);
  expect(await doesItsJob(folder)).not.toContain(SLOWER);

  const flags = ['--noEmit', '--strict', '--checkJs', '--module', 'nodenext', '--target', 'es2023'];
  const check = () => run(folder, join(packageRoot, 'node_modules/.bin/tsc'), ...flags, 'mask-cards.mjs');
  expect(await check()).toBe('');
  const example = join(folder, 'mask-cards.mjs');
  writeFileSync(example, readFileSync(example, 'utf8').replace('({ keep_last })', '({ keep_lats: keep_last })'));
  await expect(check()).rejects.toMatchObject({ stdout: expect.stringContaining('keep_lats') });
});

test('with scripts blocked it says that it is on the slower path, until it has a prebuild', async () => {
  const folder = await installed('--ignore-scripts', tarball);
  expect(await doesItsJob(folder)).toContain(SLOWER);
  await run(folder, process.execPath, 'node_modules/sluice/native-bindings/build.mjs', '--prebuild');
  expect(await doesItsJob(folder)).not.toContain(SLOWER);
});

test('from a git URL it builds itself', async () => {
  expect(await doesItsJob(await installed(`git+file://${repository}`))).not.toContain(SLOWER);
});
