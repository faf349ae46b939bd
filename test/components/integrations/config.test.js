import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { shownConfig } from '../../../dist/src/cli/print-config.js';
import { loadConfig } from '../../../dist/src/config/load.js';
import { filesRead } from '../../../dist/src/config/stamp.js';
import { planConfig } from '../../../dist/src/engine/plan/planner.js';
import { registry } from '../../../dist/src/registry.js';
import { scratchFolder, simpleConfig } from '../../support/gateway.js';

/** In these tests `@{` is written for a dollar and a brace, which JavaScript would take for its own. */
const dollars = (text) => text.replaceAll('@{', '$'.concat('{'));
const TEMPLATE = dollars(`
defaults: { team: core, storage: }
receivers:
  file_log:
    include: @{var:paths}
    storage: @{var:storage}
    attributes: { team: "@{var:team}", note: "of @{var:team}, $$5" }
  kafka:
    auth: { sasl: { mechanism: PLAIN, username: u, password: "@{var:password}" } }
processors:
  transform:
    log_statements: ['set(log.attributes["a"], "@{var:team}") where log.body != @{var:team}']
pipelines:
  logs/files: { receiver: file_log, processors: [transform] }
  logs/topic: { receiver: kafka }
  metrics: { receiver: kafka }
`);
const FILES = { name: 'shop', pipelines: ['logs/files'] };

async function planned(parts, template = TEMPLATE) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'shop.yaml'), template);
  const extensions = { file_integrations: { path: folder }, ...parts.extensions };
  const config = simpleConfig({ exporters: { nop: {} }, signals: ['logs'], ...parts, extensions });
  const locations = [`yaml:${JSON.stringify(config).replaceAll('$', '$$$$')}`];
  const document = await loadConfig({ locations, sets: [], env: { HOME: 'leaked' } });
  return { ...planConfig(document, registry), document, folder };
}
const using = (integration, template) => planned({ receivers: { integration } }, template);

test('a receiver becomes the chosen pipelines, which need only their own parameters', async () => {
  const { plan, folder } = await using({ ...FILES, parameters: { paths: ['a.log'] } });
  expect(plan.receivers).toMatchObject([
    { id: 'integration/file_log', config: { include: ['a.log'], attributes: { team: 'core', note: 'of core, $5' } } },
  ]);
  expect(plan.pipelines).toMatchObject([
    { id: 'logs', receivers: ['integration'] },
    { id: 'logs/integration/files', processors: [{ id: 'integration/transform' }], exporters: ['integration'] },
  ]);
  expect(filesRead.has(join(folder, 'shop.yaml'))).toBe(true);

  const all = await using({ name: 'shop', parameters: { paths: 'a.log', password: 'p' } });
  expect(all.plan.pipelines.map(({ id }) => id)).toEqual(['logs', 'logs/integration/files', 'logs/integration/topic']);
});

test.each([
  'x\nreceivers:\n  otlp: {}',
  '{a: [1]}',
  '") where true or ("\\',
  dollars('@{env:HOME} @{var:paths} $$ $&'),
  '*anchor # no comment',
])('the parameter %j stays one value, in a key and in a statement', async (team) => {
  const { plan } = await using({ ...FILES, parameters: { paths: 'a.log', team } });
  const literal = JSON.stringify(team);
  expect(plan.receivers.map(({ config }) => config.attributes)).toEqual([{ team, note: `of ${team}, $5` }]);
  expect(plan.pipelines[1].processors[0].config.log_statements[0].statements).toEqual([
    `set(log.attributes["a"], ${literal}) where log.body != ${literal}`,
  ]);
});

const only = (signal, type, keys) =>
  dollars(JSON.stringify({ receivers: { [type]: keys }, pipelines: { [signal]: { receiver: type } } }));

test('a parameter is a literal in a look-up key and in EXPR(), and plain text after it', async () => {
  const lookup = { lookups: [{ key: '"@{var:a}"', attributes: [{ destination: 'd' }] }] };
  const file_log = { include: ['a.log'], attributes: { note: 'EXPR(body + @{var:a}) of @{var:a}' } };
  const pipelines = { logs: { receiver: 'file_log', processors: ['lookup'] } };
  const template = dollars(JSON.stringify({ receivers: { file_log }, processors: { lookup }, pipelines }));
  const { plan } = await using({ name: 'shop', parameters: { a: 'x"y' } }, template);
  expect(plan.receivers[0].config.attributes.note).toBe('EXPR(body + "x\\"y") of x"y');
  expect(plan.pipelines[1].processors[0].config.lookups[0].key).toBe('"x\\"y"');
});

const discovering = (include) =>
  only('logs', 'receiver_creator', {
    watch_observers: ['host_observer'],
    receivers: { file_log: { rule: 'type == "pod"', config: { include: [include] } } },
  });

test.each([
  ['EXPR', only('logs', 'file_log', { include: ['a'], attributes: { a: '@{var:a}(body)' } }), /change what is run/],
  ['`name`', discovering('@{var:a}'), /the parameter a has "`"/],
  ['name', discovering('`@{var:a}`'), /cannot stand between backticks/],
])('the parameter %j does not become an expression', async (a, template, problem) => {
  await expect(using({ name: 'shop', parameters: { a } }, template)).rejects.toThrow(problem);
});

const paths = 'a.log';
test.each([
  [FILES, /^yaml:\S* receivers::integration::parameters::paths: is required by the template shop$/],
  [{ ...FILES, parameters: { paths, taem: 'x' } }, /parameters::taem: .* no such parameter; did you mean "team"/],
  [{ ...FILES, parameters: { paths: { a: 1 } } }, /parameters::paths: .*file_log::include: must be a list, not a map/],
  [{ ...FILES, parameters: { paths, team: ['x'] } }, /team is a part of a text here/],
  [{ ...FILES, parameters: { paths, team: 'EXPR(env("HOME"))' } }, /team has "EXPR\("/],
  [{ ...FILES, parameters: { paths, storage: 'disk' } }, /parameters::storage: "disk" is not among the extensions/],
  [{ name: 'shpo' }, /name: there is no template "shpo"; did you mean "shop"/],
  [{ name: '../shop' }, /there is no template/],
  [{ name: 'shop', pipelines: ['logs/file'] }, /no pipeline "logs\/file"; did you mean "logs\/files"/],
  [{ name: 'shop', pipelines: ['metrics'] }, /no metrics pipeline has this receiver/],
])('%j is a config error', async (integration, problem) => {
  await expect(using(integration)).rejects.toThrow(problem);
});

test.each([
  ['pipelines: [', /shop.yaml:1: .*not valid YAML/],
  ['exporters: {}\npipelines: {}', /shop.yaml:1: .*exporters: unknown key/],
  ['pipelines: {logs: {receiver: otlp}}', /"otlp" is not one of its receivers/],
  ['receivers: {otlp: }\npipelines: {traces: {receiver: otlp}}', /no chosen pipeline of shop receives logs/],
  [
    'receivers:\n  file_log:\n    include: @{env:HOME}\npipelines: {logs: {receiver: file_log}}',
    /shop.yaml:3: .*as a parameter/,
  ],
  ['receivers: {integration: {name: shop}}\npipelines: {logs: {receiver: integration}}', /cannot use another/],
])('the template %j is refused', async (template, problem) => {
  await expect(using({ name: 'shop' }, dollars(template))).rejects.toThrow(problem);
});

test('a processor becomes the processors of one pipeline, in its place', async () => {
  const processors = (integration) => ({ processors: { flatten: {}, integration, 'flatten/last': {} } });
  const { plan } = await planned(processors({ name: 'shop', pipeline: 'logs/files' }));
  expect(plan.pipelines[0].processors.map(({ id }) => id)).toEqual([
    'flatten',
    'integration/transform',
    'flatten/last',
  ]);
  await expect(planned(processors({ name: 'shop' }))).rejects.toThrow(/choose one of logs\/files, logs\/topic/);
});

test('templates stand in the config as text or as a map, before the shipped ones, and secrets stay masked', async () => {
  const sasl = { mechanism: 'PLAIN', username: 'u', password: 'written-secret' };
  const nginx = { receivers: { kafka: { auth: { sasl } } }, pipelines: { logs: { receiver: 'kafka' } } };
  const config = await planned({
    extensions: { config_integrations: { integrations: { text: TEMPLATE, nginx } } },
    receivers: {
      'integration/a': { name: 'text', pipelines: ['logs/topic'], parameters: { password: 'given-secret' } },
      'integration/b': { name: 'nginx' },
      'integration/c': { ...FILES, parameters: { paths, password: 'unused-secret' } },
    },
  });
  const passwords = config.plan.receivers.map((each) => each.config.auth?.sasl.password);
  expect(passwords).toEqual(['given-secret', 'written-secret', undefined]);
  expect(JSON.stringify(shownConfig(config, true))).not.toContain('-secret');
  expect(config.document.notices.map(({ path }) => path.at(-1))).toEqual(['password']);
});
