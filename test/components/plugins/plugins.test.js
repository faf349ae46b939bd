import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../../dist/src/base/package-root.js';
import { readConfig } from '../../../dist/src/cli/read-config.js';
import { create as createReceiver } from '../../../dist/src/components/plugins/kinds/receiver.js';
import { attributesOf, gauge, itemsOf, logs, spans } from '../../support/data.js';
import {
  ANY_PORT,
  launch,
  QUICK_RETRY,
  STORAGE,
  scratchFolder,
  simpleConfig,
  sluice,
  startGateway,
} from '../../support/gateway.js';
import { fakeContext } from '../../support/in-process.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

/** Someone else's project, which has Sluice installed. */
function project() {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(packageRoot, join(folder, 'node_modules/sluice'));
  cpSync(join(packageRoot, 'examples/plugin'), folder, { recursive: true });
  cpSync(new URL('every-kind.mjs', import.meta.url), join(folder, 'every-kind.mjs'));
  return folder;
}

const ledgerIn = (folder) => {
  const path = join(folder, 'ledger.jsonl');
  const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n').slice(0, -1) : [];
  return itemsOf(...lines.map((line) => JSON.parse(line)));
};

test('plugins of every kind work together in a gateway', async () => {
  const folder = project();
  const config = simpleConfig({
    extensions: { ...STORAGE, api_key: { key: 'sesame' } },
    receivers: { otlp: { protocols: { http: { endpoint: ANY_PORT, auth: { authenticator: 'api_key' } } } } },
    processors: {
      stamp: { every: '2s' },
      lookup: { source: { type: 'shout' }, attributes: [{ key: 'loud', from_attribute: 'user' }] },
    },
    exporters: {
      ledger: { path: 'ledger.jsonl', sending_queue: { storage: 'file_storage' }, retry_on_failure: QUICK_RETRY },
    },
    service: { plugins: ['every-kind.mjs'] },
  });
  config.receivers.lines = { lines: ['own'] };
  config.service.pipelines.logs.receivers.push('lines');
  const gateway = await startGateway(config, { folder });
  const send = async (signal, data, key = 'sesame') => (await post(gateway, signal, data, { 'x-api-key': key })).status;
  const faults = ['wrong ID', 'wrong number', 'wrong field', 'wrong value', 'assigned', 'awaited'];

  expect(await send('logs', logs(['no']), 'guess')).toBe(401);
  expect(await send('logs', logs(['no']), 'explosive')).toBe(503);
  expect(await send('logs', logs(['no']), 'wordy')).toBe(503);
  expect(await send('logs', logs(['good', 'noise', 'poison', ...faults]))).toBe(200);
  expect(await send('traces', spans([1]))).toBe(200);
  expect(await send('metrics', gauge('heat', [7]))).toBe(200);

  await until(() => ledgerIn(folder).length === 10);
  const items = ledgerIn(folder);
  const named = (name) => items.find((item) => attributesOf(item).stamp?.name === name);
  expect(attributesOf(named('good'))).toEqual({
    user: 'ada',
    loud: 'ADA!',
    stamp: { name: 'good', every: 2000, of: ['shop'] },
  });
  expect(named('good').severityNumber).toBe(13);
  expect(attributesOf(named('own')).loud).toBe('NOBODY!');
  expect(named('heat').asInt).toBe('7');
  const unstamped = items.filter((item) => !attributesOf(item).stamp).map(({ body }) => body.stringValue);
  expect(unstamped.toSorted()).toEqual(faults.toSorted());
  expect(await gateway.metric('sluice_plugin_errors')).toBe(6);
  await gateway.logged(/traceId must be 16 bytes/);
  await gateway.logged(/poison is not kept/);
  await gateway.logged(/"Stored".*"items":1/);
  await gateway.logged(/OTLP has no resourceLogz.*"isRetryable":false/);
  await gateway.logged(/lines is in no traces pipeline/);
  expect(gateway.run.stderr).not.toContain('explosive');
  expect(await gateway.stop()).toBe(0);

  const { stdout } = await sluice(['print-config', '--config', 'config.yaml'], { cwd: folder });
  expect(stdout).toContain('key: "[REDACTED]"');
});

test('a start that never ends is an error, and emit refuses after the stop', async () => {
  const module = `data:text/javascript,export default { kind: 'receiver', type: 'x',
    create: (given, context) => (given.emit = context.emit, { start: () => new Promise(() => {}) }) }`;
  const [context, settings] = [{ ...fakeContext(), signals: ['logs'], output() {} }, {}];
  const receiver = await createReceiver({ module, kind: 'receiver', type: 'x', settings }, context);
  const starting = receiver.start();
  context.clock.advance(30_000);
  await expect(starting).rejects.toThrow('its start has not returned in 30s');
  await receiver.stop();
  await expect(settings.emit('logs', {})).rejects.toMatchObject({ isRetryable: true });
});

test('the example masks card numbers, and no other numbers', async () => {
  const cwd = project();
  writeFileSync(join(cwd, 'sample.log'), 'paid with 4111111111111111 for order 4111111111111112\n');
  const { stdout, stderr } = await sluice(['try', '--config', 'config.yaml', 'sample.log'], { cwd });
  expect(stdout + stderr).toContain('paid with **************11 for order 4111111111111112');
});

test('a wrong plugin or key is a config error that names it', async () => {
  const folder = project();
  const module = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const problemsOf = (config, given) =>
    readConfig({ config: [`yaml:${JSON.stringify(config)}`], given }).then(
      () => '',
      ({ message }) => message,
    );
  const plugins = [
    './missing.mjs',
    module('empty.mjs', 'export default 1'),
    module('twin.mjs', 'export default { kind: "exporter", type: "otlp", create() {} }'),
    module('greedy.mjs', 'export default { kind: "exporter", type: "x", keys: { timeout: 1 }, create() {} }'),
    module('flat.mjs', 'export default { kind: "processor", type: "x", process() {} }'),
  ];
  expect((await problemsOf({ service: { plugins } })).split('\n')).toEqual([
    expect.stringMatching(/service::plugins\[0\]: .*no such file/),
    expect.stringMatching(/empty.mjs cannot be loaded: its default export must be/),
    expect.stringMatching(/there is already a component of that name: exporter "otlp"/),
    expect.stringMatching(/cannot have the key timeout/),
    expect.stringMatching(/has process, but takes only type, keys, create, signals/),
  ]);

  const service = { plugins: [join(folder, 'mask-cards.mjs')] };
  expect(await problemsOf({ processors: { mask_cards: { keep_lats: 1 } }, service })).toContain(
    'processors::mask_cards::keep_lats: unknown key; did you mean "keep_last"?',
  );
  const remote = (...yamls) => {
    const texts = yamls.map((yaml, index) => ({ name: `file ${index}`, yaml }));
    return problemsOf({ service }, { ...texts.pop(), earlier: texts, isRemote: true });
  };
  expect(await remote('service: {plugins: [other.mjs]}', '{}')).toContain('only a local config may name plugins');
  expect(await remote('service: {plugins: other.mjs}')).toContain('only a local config may name plugins');
  expect(await remote(`service: "$\{yaml:plugins: [other.mjs]}"`)).toContain('service: must be a map');
  expect(await remote(JSON.stringify({ service }))).not.toMatch(/plugins/);
});

test('a program starts, reloads and stops a gateway, and then ends by itself', async () => {
  const cwd = project();
  cpSync(new URL('program.mjs', import.meta.url), join(cwd, 'program.mjs'));
  const run = launch(process.execPath, ['program.mjs'], { cwd });
  expect(await run.exited, run.stderr).toBe(0);
  expect(run.stdout.split('\n')).toEqual([
    expect.stringMatching(/^not started: .*did you mean "otlp"/),
    '200',
    expect.stringMatching(/^not reloaded: .*unknown key/),
    '200',
    'stopped: undefined',
    '',
  ]);
  expect(readFileSync(join(cwd, 'first.jsonl'), 'utf8')).toContain('before');
  expect(readFileSync(join(cwd, 'second.jsonl'), 'utf8')).toContain('after');
});
