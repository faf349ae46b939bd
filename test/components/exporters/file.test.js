import { appendFileSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { create } from '../../../dist/src/components/exporters/file/exporter.js';
import { ExportRequest } from '../../../dist/src/contract/export-request.js';
import { startService } from '../../engine/support.js';
import { gauge, itemsOf, logs, numbered, plain, spans } from '../../support/data.js';
import { OTLP, scratchFolder, simpleConfig, startGateway } from '../../support/gateway.js';
import { decode, encode } from '../../support/proto.js';
import { post } from '../../support/send.js';

const bodiesOf = (requests) => itemsOf(...requests).map((record) => plain(record.body));
const linesOf = (path) => readFileSync(path, 'utf8').trim().split('\n');

function framesOf(path) {
  const requests = [];
  for (let rest = readFileSync(path); rest.length > 0; rest = rest.subarray(4 + rest.readUInt32BE()))
    requests.push(decode('logs', rest.subarray(4, 4 + rest.readUInt32BE())));
  return requests;
}

test('rotation caps the size and the number of files, and keeps the newest data', async () => {
  const file = { path: 'out/data.json', create_directory: true, rotation: { max_megabytes: 1, max_backups: 2 } };
  const gateway = await startGateway(simpleConfig({ exporters: { file } }));
  const names = numbered('batch', 9);
  for (const name of names) expect((await post(gateway, 'logs', logs([name.padEnd(400_000)]))).status).toBe(200);
  const paths = readdirSync(join(gateway.folder, 'out'))
    .sort()
    .map((name) => join(gateway.folder, 'out', name));
  expect(paths.map((path) => statSync(path).size <= 2 ** 20)).toEqual([true, true, true]);
  const kept = bodiesOf(paths.flatMap(linesOf).map((line) => JSON.parse(line)));
  expect(kept.map((body) => body.trim())).toEqual(names.slice(-5));
});

test('after a crash, half a batch does not spoil the next, and without append the file starts empty', async () => {
  const exporters = {
    file: { path: 'kept.json', append: true },
    'file/proto': { path: 'kept.bin', append: true, format: 'proto' },
    'file/fresh': { path: 'fresh.json' },
  };
  const first = await startGateway(simpleConfig({ exporters }));
  const path = (name) => join(first.folder, name);
  await post(first, 'logs', logs(['before']));
  await first.kill();
  appendFileSync(path('kept.json'), '{"resourceLo');
  appendFileSync(path('kept.bin'), Buffer.from([0, 0, 0, 50, 10]));

  await post(await first.restart(), 'logs', logs(['after']));
  const [before, torn, after] = linesOf(path('kept.json'));
  expect([torn, ...bodiesOf([JSON.parse(before), JSON.parse(after)])]).toEqual(['{"resourceLo', 'before', 'after']);
  expect(bodiesOf(framesOf(path('kept.bin')))).toEqual(['before', 'after']);
  expect(bodiesOf(linesOf(path('fresh.json')).map((line) => JSON.parse(line)))).toEqual(['after']);
});

/** A file that an earlier run left, with a torn last line. */
function oldFileIn(folder) {
  const path = join(folder, 'old.json');
  writeFileSync(path, '{"earlier":1}\n{"ear');
  utimesSync(path, 1, 1);
  return path;
}

test('a refused reload leaves the file of a new exporter as it is, and an applied one empties it', async () => {
  const configOf = (parts) => simpleConfig({ exporters: { nop: null }, signals: ['logs'], ...parts });
  const gateway = await startService(() => configOf());
  const path = oldFileIn(gateway.folder);
  const exporters = { file: { path } };
  // A processor fails while the reload is prepared, and a receiver with no listener after it is committed.
  const failing = { scripted: { fails: true } };
  for (const parts of [{ processors: failing }, { receivers: { otlp: OTLP, ...failing } }]) {
    const result = await gateway.reload(configOf({ exporters, ...parts }));
    expect(result).toEqual({ isApplied: false, reason: expect.stringContaining('it was told to fail') });
    expect(readFileSync(path, 'utf8')).toBe('{"earlier":1}\n{"ear');
  }
  expect(await gateway.reload(configOf({ exporters }))).toEqual({ isApplied: true });
  expect(readFileSync(path, 'utf8')).toBe('');
});

test('what is written before the config is applied follows the old content, and outlasts it', async () => {
  const path = oldFileIn(scratchFolder());
  const exporter = await create({ path, format: 'json' }, {});
  const send = (body) => exporter.send(new ExportRequest({ signal: 'logs' }, [encode('logs', logs([body]))]));
  const large = 'early'.padEnd(1_500_000, '.');
  await send(large);
  expect(linesOf(path).slice(0, 2)).toEqual(['{"earlier":1}', '{"ear']);
  await Promise.all([send('meanwhile'), exporter.configApplied()]);
  await send('late');
  await exporter.stop();
  expect(bodiesOf(linesOf(path).map((line) => JSON.parse(line)))).toEqual([large, 'meanwhile', 'late']);
});

test('debug shows counts, a line for each item, or every field', async () => {
  const exporters = { debug: null, 'debug/normal': { verbosity: 'normal' }, 'debug/all': { verbosity: 'detailed' } };
  const gateway = await startGateway(simpleConfig({ exporters }));
  await post(gateway, 'logs', logs([{ body: { stringValue: 'low ink' }, severityText: 'WARN' }]));
  await post(gateway, 'traces', spans([1, 2]));
  await post(gateway, 'metrics', gauge('heat', [451]));
  await gateway.stop();
  const shownBy = (id) => JSON.stringify(gateway.logs.filter((line) => line.id === id));
  expect(gateway.logs.filter((line) => line.id === 'debug')).toMatchObject([
    { 'log records': 1 },
    { spans: 2 },
    { 'metric points': 1 },
  ]);
  expect(shownBy('debug')).not.toContain('low ink');
  for (const text of ['low ink', 'span 1', 'heat', '451']) expect(shownBy('debug/normal')).toContain(text);
  expect(shownBy('debug/all')).toContain('WARN');
});
