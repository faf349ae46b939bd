// Puts every component in the registry through the scenarios of scenarios.js, with the samples of samples/.
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { registry } from '../../../dist/src/registry.js';
import { tcpServer } from './environment.js';
import { connectors } from './samples/connectors.js';
import { exporters } from './samples/exporters.js';
import { extensions } from './samples/extensions.js';
import { plugins } from './samples/plugins.js';
import { processors } from './samples/processors.js';
import { receivers } from './samples/receivers.js';
import { failuresOf } from './scenarios.js';

// Node's loader, as for the gateway, so that both have the one copy of the module.
const leaky = createRequire(import.meta.url)('./leaky.mjs');

const SAMPLES = {
  receiver: receivers,
  processor: processors,
  exporter: exporters,
  connector: connectors,
  extension: extensions,
};

const fileOf = (kind) => `test/components/lifecycle/samples/${kind}s.js`;

/** A component has one sample, or several by the names of their modes. */
const modesOf = (samples) => (typeof samples === 'function' ? [['', samples]] : Object.entries(samples ?? {}));

function mismatches(definitions, samples) {
  const missing = definitions
    .filter(({ kind, type }) => modesOf(samples[kind][type]).length === 0)
    .map(({ kind, type }) => `${kind} ${type} has no sample: add \`${type}: () => ({ config })\` to ${fileOf(kind)}`);
  const stray = Object.entries(samples).flatMap(([kind, byType]) =>
    Object.keys(byType)
      .filter((type) => !definitions.some((each) => each.kind === kind && each.type === type))
      .map((type) => `the registry has no ${kind} ${type}: remove its sample from ${fileOf(kind)}`),
  );
  return [...missing, ...stray];
}

/** The modes run side by side, since most of their time is spent waiting. */
function testSamples(name, definition, samples) {
  test(`${name} leaves nothing behind`, async () => {
    const inMode = async ([mode, sample]) =>
      (await failuresOf(definition, sample)).map((failure) => `${mode && `${mode}: `}${failure}`);
    const failures = (await Promise.all(modesOf(samples).map(inMode))).flat();
    if (failures.length > 0) expect.fail(failures.join('\n\n'));
  });
}

beforeAll(() => {
  // The AWS clients must look for nothing outside the config and these.
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'test');
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'test');
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  for (const name of ['AWS_CONFIG_FILE', 'AWS_SHARED_CREDENTIALS_FILE']) vi.stubEnv(name, '/dev/null');
});

test('every component has a sample, and every sample has a component', () => {
  expect(mismatches(registry.definitions, SAMPLES)).toEqual([]);
});

test('a missing sample and a stray one each say what to do', () => {
  expect(mismatches([{ kind: 'exporter', type: 'new' }], { exporter: { old: () => ({}) } })).toEqual([
    'exporter new has no sample: add `new: () => ({ config })` to test/components/lifecycle/samples/exporters.js',
    'the registry has no exporter old: remove its sample from test/components/lifecycle/samples/exporters.js',
  ]);
});

test('every kind of plugin has a sample', () => {
  const modules = readdirSync(new URL('../../../src/components/plugins/kinds', import.meta.url));
  expect(Object.keys(plugins).sort(), `the samples in ${fileOf('plugin')}`).toEqual(
    modules.map((name) => basename(name, '.ts')).sort(),
  );
});

for (const definition of registry.definitions) {
  const { kind, type } = definition;
  if (SAMPLES[kind][type]) testSamples(`${kind} ${type}`, definition, SAMPLES[kind][type]);
}

for (const [name, { sample, ...definition }] of Object.entries(plugins))
  testSamples(`a plugin's ${name}`, definition, sample);

test('each kind of leak is found, and named with its component and its place', async () => {
  onTestFinished(leaky.cleanUp);
  const port = await tcpServer(() => {});
  const reportOf = async ([name, { kind = 'processor', scenario = 'start, then stop with data just given' }]) => {
    const sample = ({ folder }) => ({ config: { leak: name, folder, port }, definitions: leaky.definitions });
    return [name, (await failuresOf({ kind, type: 'leaky' }, sample, [scenario])).join()];
  };
  const reports = Object.fromEntries(await Promise.all(Object.entries(leaky.LEAKS).map(reportOf)));
  for (const [name, { kind = 'processor', reportedAs = name }] of Object.entries(leaky.LEAKS))
    expect(reports[name], name).toMatch(
      new RegExp(`${kind} leaky \\(.*\\) left behind: ${reportedAs}\\n[^]*leaky\\.mjs:\\d+`),
    );
});

test('a component that keeps bytes without keep() is found', async () => {
  const sample = () => ({ config: { leak: 'bytes' }, definitions: leaky.definitions });
  const failures = await failuresOf({ kind: 'processor', type: 'leaky' }, sample, [
    'start, then stop with data just given',
  ]);
  // Without the check, a buffer this small is never freed.
  if (process.env.SLUICE_CHECK_BUFFERS === '1')
    expect(failures.join()).toMatch(/processor leaky .* threw from stop\n.*read after its batch was acknowledged/);
  else expect(failures).toEqual([]);
});

test('a mistake that shows only when a long timer fires is found', async () => {
  const reportOf = async (late) => {
    const sample = () => ({ config: { late }, definitions: leaky.definitions });
    const scenarios = ['timers fire after the data is acknowledged'];
    return (await failuresOf({ kind: 'processor', type: 'leaky' }, sample, scenarios)).join();
  };
  expect(await reportOf('no mistake')).toBe('');
  expect(await reportOf('a batch with no deferral')).toContain('call deferAdmission');
  if (process.env.SLUICE_CHECK_BUFFERS !== '1') return;
  expect(await reportOf('a part that was not kept')).toContain('call keep()');
  expect(await reportOf('a record that was not kept')).toContain('call keep()');
});
