import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../dist/src/config/load.js';
import { planConfig } from '../../dist/src/engine/plan/planner.js';
import { registry } from '../../dist/src/registry.js';
import { scratchFolder } from '../support/gateway.js';

const load = (texts, { sets = [], env = {} } = {}) =>
  loadConfig({ locations: texts.map((text) => `yaml:${text}`), sets, env });
const plan = async (text, options) => planConfig(await load([text], options), registry).plan;

function fileWith(content) {
  const path = join(scratchFolder(), 'sluice.yaml');
  writeFileSync(path, content);
  return path;
}

async function problemsOf(content) {
  const path = fileWith(content);
  try {
    planConfig(await loadConfig({ locations: [path], sets: [], env: {} }), registry);
  } catch (error) {
    return error.message.replaceAll(path, 'sluice.yaml').split('\n');
  }
  return [];
}

const SMALLEST = `
receivers: {otlp: {protocols: {grpc: }}}
exporters: {nop: }
service:
  pipelines:
    logs: {receivers: [otlp], exporters: [nop]}
`;

test('maps merge deeply, lists and scalars are replaced, and --set comes last', async () => {
  const sets = ['a.set=[3]', 'a::b = last=one'];
  const { value } = await load(['a: {b: 1, list: [1, 2], kept: true}', 'a: {b: 2, list: [9]}', 'a::c::d: 4'], { sets });
  expect(value).toEqual({ a: { b: 'last=one', list: [9], kept: true, c: { d: 4 }, set: [3] } });
});

test.each([
  ['${env:NAME}', 'shop'],
  ['${NAME}-${env:PORT}', 'shop-4317'],
  ['${env:PORT}', 4317],
  ['${env:MAP}', { a: [1] }],
  ['${env:UNSET:-fallback}', 'fallback'],
  ['${env:EMPTY:-fallback}', null],
  ['at ${env:UNSET}.', 'at .'],
  ['${env:UNSET:-${env:NAME}}', 'shop'],
  ['${env:${env:WHICH}}', 'shop'],
  ['$NAME $$ $${NAME}', '$NAME $ ${NAME}'],
  ['$$${NAME}', '$shop'],
])('%s expands by the Collector’s rules', async (written, expected) => {
  const env = { NAME: 'shop', PORT: '4317', MAP: '{a: [1]}', EMPTY: '', WHICH: 'NAME' };
  expect((await load([`key: "${written}"`], { env })).value.key).toEqual(expected);
});

test('a reference to a file gives its YAML, and one that cannot end or be read is a problem', async () => {
  expect((await load([`key: \${file:${fileWith('a: 1\n')}}`])).value.key).toEqual({ a: 1 });
  const { problems } = await load(['{a: "${LOOP}", b: "${file:missing}", c: "${X:-1}"}'], { env: { LOOP: '${LOOP}' } });
  expect(problems.map(({ message }) => message)).toEqual([
    expect.stringContaining('may refer to itself'),
    expect.stringContaining('cannot read missing'),
    expect.stringContaining('a fallback needs the scheme'),
  ]);
});

test('text keeps its spelling, so a token of digits is not turned into a number', async () => {
  const sets = [
    'exporters.otlp_http={endpoint: "http://a", headers: {one: "${TOKEN}", two: 1.10}}',
    'service.pipelines.logs.exporters=[otlp_http]',
  ];
  const { exporters } = await plan(SMALLEST, { sets, env: { TOKEN: '0123' } });
  expect(exporters[0].config.headers).toEqual({ one: '0123', two: '1.10' });
});

test.each([
  ['a BOM', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['big-endian UTF-16 with no mark', (text) => Buffer.from(text, 'utf16le').swap16()],
])('a file with %s reads as a clean one', async (_name, save) => {
  const { value } = await loadConfig({ locations: [fileWith(save('a: |\n  café\n  two\nb: 1\n'))], sets: [], env: {} });
  expect(value).toEqual({ a: 'café\ntwo\n', b: 1 });
});

test('all problems come at once, each with file, line, key and the nearest valid name', async () => {
  expect(
    await problemsOf(`receivers:
  otlp:
    protocols:
      grpc: {endpont: localhost:1}
  sislog:
exporters:
  otlp:
    endpoint: backend:4317
    timeout: 5
    compression: gzp
  otlphttp:
    endpoint: http://backend
    sending_queue: {storage: file_storage}
extensions:
  file_storage:
servise:
service:
  pipelines:
    log: {receivers: [otlp], exporters: [otlp]}
    traces: {receivers: [otlp], exporters: [otlphttp, otpl]}
`),
  ).toMatchInlineSnapshot(`
    [
      "sluice.yaml:4: receivers::otlp::protocols::grpc::endpont: unknown key; did you mean "endpoint"?",
      "sluice.yaml:5: receivers::sislog: there is no receiver of type "sislog"; did you mean "syslog"?",
      "sluice.yaml:9: exporters::otlp::timeout: must be a duration with a unit, such as 200ms, 5s or 1h30m, not "5"",
      "sluice.yaml:10: exporters::otlp::compression: must be one of gzip, zstd, snappy, none; did you mean "gzip"?",
      "sluice.yaml:13: exporters::otlphttp::sending_queue::storage: "file_storage" is not enabled; add it to service::extensions",
      "sluice.yaml:16: servise: unknown key; did you mean "service"?",
      "sluice.yaml:19: service::pipelines::log: a pipeline is named logs, traces or metrics, with an optional /name; did you mean "logs"?",
      "sluice.yaml:20: service::pipelines::traces::exporters[1]: "otpl" is not among the exporters; did you mean "otlp"?",
    ]
  `);
});

test('broken YAML, a legacy code page and a bomb of aliases are named', async () => {
  expect(await problemsOf('a: 1\na: 2\n')).toEqual([expect.stringMatching(/^sluice.yaml:2: not valid YAML/)]);
  expect(await problemsOf(Buffer.from('a: 1\nb: caf\xe9\n', 'latin1'))).toEqual([
    expect.stringContaining('line 2 is not UTF-8'),
  ]);
  expect((await problemsOf('a:\n\tb: 1\n  c: 2\n'))[0]).toContain('line 2 is indented with a tab');
  expect((await problemsOf('a:\u00a01\nb: 2\n'))[0]).toContain('line 1 has a no-break space');
  const levels = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &k${n + 1} [${Array(9).fill(`*k${n}`)}]`);
  expect(await problemsOf(['k0: &k0 x', ...levels].join('\n'))).toEqual([
    expect.stringContaining('more than 200000 values'),
  ]);
});

test('a cycle of connectors is refused', async () => {
  const config = `${SMALLEST}
    logs/a: {receivers: [otlp, forward/back], exporters: [forward]}
    logs/b: {receivers: [forward], exporters: [forward/back]}
connectors: {forward: , forward/back: }`;
  expect(await problemsOf(config)).toEqual([expect.stringContaining('cycle: logs/a -> logs/b -> logs/a')]);
});

test('a key that only tunes Go gets one notice', async () => {
  const document = await load([SMALLEST], { sets: ['receivers.otlp.protocols.grpc.read_buffer_size=1024'] });
  planConfig(document, registry);
  expect(document.notices).toMatchObject([{ message: 'is ignored: it only tunes the Go runtime' }]);
});
