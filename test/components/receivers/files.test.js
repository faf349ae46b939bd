import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Globs } from '../../../dist/src/components/receivers/shared/files/glob.js';
import { attributesOf, gauge, logs, numbered, spans } from '../../support/data.js';
import { QUICK_RETRY, STORAGE, scratchFolder } from '../../support/gateway.js';
import { until } from '../../support/wait.js';
import { counted, startReceivers } from './support.js';

function scratch() {
  const folder = scratchFolder();
  const at = (name) => join(folder, name);
  const add = (name, data) => {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.appendFileSync(at(name), data);
  };
  return { folder, at, add };
}

const reading = (glob, keys) => ({ include: [glob], start_at: 'beginning', poll_interval: '20ms', ...keys });
const lines = (texts) => `${texts.join('\n')}\n`;

test('globs find files through folders and links, and leave out the excluded', () => {
  const { folder, at, add } = scratch();
  for (const name of ['a.log', '.b.log', 'c (1).txt', 'x/d.log', 'x/y/e.log', 'x/y/f.gz', 'z/g.log']) add(name, '');
  fs.symlinkSync(at('z'), at('x/link'));
  const find = (include, exclude = []) =>
    new Globs([at(include)], exclude.map(at), () => {})
      .find()
      .map((path) => path.slice(folder.length + 1))
      .sort();
  expect(find('*.log')).toEqual(['.b.log', 'a.log']);
  expect(find('x/**/*.log')).toEqual(['x/d.log', 'x/link/g.log', 'x/y/e.log']);
  expect(find('**/*.log', ['x/**', '.*'])).toEqual(['a.log', 'z/g.log']);
  expect(find('{x/y,z}/[!e].*')).toEqual(['x/y/f.gz', 'z/g.log']);
  expect(find('c (?).txt')).toEqual(['c (1).txt']);
  fs.symlinkSync(folder, at('z/loop'));
  expect(find('z/**/a.log')).toContain('z/loop/a.log');
});

test('file_log follows files through every kind of rotation, and reads each line once', async () => {
  const { folder, at, add } = scratch();
  add('end/old.log', 'before\n');
  add('end/old.gz', gzipSync('before\n'));
  add('twins/a.log', 'same\n');
  add('twins/b.log', 'same\n');
  add('twins/skip.log', 'no\n');
  add('wide/a.log', Buffer.from('\ufeffE é\r\n b\r\nE c', 'utf16le'));
  add('legacy/a.log', Buffer.from('café\n', 'latin1'));
  const big = numbered('a line of a large file'.repeat(100), 300);
  add('gz/a.gz', gzipSync(lines(big)));
  for (const name of numbered('few/f', 5)) add(name, `${name}\n`);
  const { gateway, from, texts, of } = await startReceivers(
    {
      'file_log/end': reading('end/*', { start_at: 'end' }),
      'file_log/twins': reading(at('twins/*'), {
        exclude: ['**/skip.*'],
        include_file_path: true,
        include_file_record_number: true,
        include_file_record_offset: true,
      }),
      'file_log/wide': reading('wide/*', { multiline: { line_start_pattern: '^E' }, force_flush_period: '50ms' }),
      'file_log/legacy': reading('legacy/*', { encoding: 'windows-1252' }),
      'file_log/unstated': reading('legacy/*'),
      'file_log/gz': reading('gz/*'),
      'file_log/few': reading('few/*', { max_concurrent_files: 2 }),
      'file_log/rename': reading('rename/app.log'),
      'file_log/copy': reading('copy/*'),
      'file_log/cut': reading('cut/*', { max_log_size: 16, max_log_size_behavior: 'truncate' }),
      'filelog/delete': reading('delete/*', { delete_after_read: true, force_flush_period: '50ms' }),
    },
    { folder },
  );
  const cases = {
    async end() {
      add('end/old.log', 'after\n');
      add('end/old.gz', gzipSync('member\n'));
      add('end/new.log', 'new\n');
      return ['after', 'member', 'new'];
    },
    async twins() {
      add('twins/b.log', 'more\n');
      expect((await from('file_log/twins', 3)).find(({ text }) => text === 'more').keys).toEqual({
        'log.file.name': 'b.log',
        'log.file.path': at('twins/b.log'),
        'log.file.record_number': 2,
        'log.file.record_offset': 5,
      });
      return ['same', 'same', 'more'];
    },
    wide: async () => ['E é\r\n b', 'E c'],
    legacy: async () => ['café'],
    async unstated() {
      expect(await gateway.logged(/set its `encoding`/)).toMatchObject({
        id: 'file_log/unstated',
        path: 'legacy/a.log',
      });
      return ['caf\ufffd'];
    },
    async gz() {
      const packed = gzipSync(lines(numbered('slow', 300)));
      add('gz/b.gz', packed.subarray(0, 300));
      await from('file_log/gz', big.length + 1);
      add('gz/b.gz', packed.subarray(300));
      return [...big, ...numbered('slow', 300)];
    },
    async few() {
      await from('file_log/few', 5);
      for (const name of numbered('few/f', 5)) add(name, 'again\n');
      return [...numbered('few/f', 5), ...Array(5).fill('again')];
    },
    async rename() {
      add('rename/app.log', 'one\n');
      await from('file_log/rename', 1);
      add('rename/app.log', 'two\n');
      fs.renameSync(at('rename/app.log'), at('rename/app.1'));
      add('rename/app.log', 'three\n');
      expect(await texts('file_log/rename', 3)).toEqual(['one', 'two', 'three']);
      add('rename/app.1', 'late\n');
      return ['one', 'two', 'three', 'late'];
    },
    async copy() {
      add('copy/app.log', 'one\n');
      await from('file_log/copy', 1);
      add('copy/app.log', 'two\n');
      fs.copyFileSync(at('copy/app.log'), at('copy/app.1'));
      fs.writeFileSync(at('copy/app.log'), 'three, which is longer than before\n');
      await from('file_log/copy', 3);
      add('copy/app.1.gz', gzipSync('one\ntwo\npacked\n'));
      fs.rmSync(at('copy/app.1'));
      return ['one', 'two', 'three, which is longer than before', 'packed'];
    },
    async cut() {
      add('cut/a', `${'x'.repeat(40)}\nkept\n`);
      expect((await from('file_log/cut', 2))[0].keys['log.truncated']).toBe(true);
      fs.writeFileSync(at('cut/a'), `${'x'.repeat(40)}\n`);
      return ['x'.repeat(16), 'kept', 'x'.repeat(16)];
    },
  };
  const expected = await Promise.all(
    Object.entries(cases).map(async ([name, run]) => [`file_log/${name}`, await run()]),
  );
  for (const turn of [1, 2]) {
    add('delete/a', 'gone');
    await until(() => !fs.existsSync(at('delete/a')));
    expect(await texts('filelog/delete', turn)).toEqual(Array(turn).fill('gone'));
  }
  for (const [id, all] of expected) await from(id, all.length);
  expect(await gateway.stop()).toBe(0);
  for (const [id, all] of expected)
    expect(
      of(id)
        .map(({ text }) => text)
        .sort(),
      id,
    ).toEqual(all.sort());
});

test('offsets pass only what is stored, and survive a kill and a rotation while the gateway is down', async () => {
  const { folder, at, add } = scratch();
  const receivers = {
    file_log: reading('logs/*.log', { start_at: 'end', storage: 'file_storage', force_flush_period: '0' }),
  };
  // With no queue, a line is stored only when the backend has it.
  const exporter = { sending_queue: { enabled: false }, retry_on_failure: QUICK_RETRY };
  add('logs/a.log', 'before the first run\n');
  const { gateway, backend, texts } = await startReceivers(receivers, { folder, exporter, extensions: STORAGE });
  backend.answer = () => ({ status: 503 });
  add('logs/a.log', 'refused\nhal');
  await until(() => backend.attempts.length >= 4);
  await gateway.kill();

  backend.answer = () => undefined;
  const second = await gateway.restart();
  expect(await texts('file_log', 1)).toEqual(['refused']);
  expect(await second.stop()).toBe(0);

  add('logs/a.log', 'f a line\n');
  fs.renameSync(at('logs/a.log'), at('logs/a.old'));
  add('logs/a.log', 'while it was down\n');
  await gateway.restart();
  expect((await texts('file_log', 3)).sort()).toEqual(['half a line', 'refused', 'while it was down']);
});

test('otlp_json_file sends each line to the pipeline of its signal, and a bad line costs only itself', async () => {
  const { folder, add } = scratch();
  const [first, ...rest] = [logs(['one']), spans([1]), gauge('load', [7]), logs(['two'])].map((data) =>
    JSON.stringify(data),
  );
  add('in.json', lines([`\ufeff${first}`, '{"resourceLogs":[{', '', '{"level":"info"}', '{', ...rest]));
  add('indented.txt', `${JSON.stringify(logs(['three']), null, 2)}\n`.repeat(2));
  const operators = [{ type: 'add', field: 'attributes.seen', value: 'yes' }];
  const { gateway, from, texts } = await startReceivers(
    {
      otlpjsonfile: reading('*.json', { operators }),
      'otlp_json_file/indented': reading('*.txt', {
        multiline: { line_start_pattern: '^\\{' },
        include_file_record_number: true,
      }),
    },
    { folder, signals: ['logs', 'traces', 'metrics'] },
  );
  const items = await from('otlpjsonfile', 4);

  expect(items.filter(({ text }) => text).map(({ text, keys }) => [text, keys])).toEqual(
    ['one', 'two'].map((text) => [text, { 'log.file.name': 'in.json', seen: 'yes' }]),
  );
  expect(items.find(({ name }) => name === 'span 0').keys).toEqual({ 'log.file.name': 'in.json' });
  const point = items.find(({ asInt }) => asInt === '7');
  expect([point.keys, attributesOf({ attributes: point.metric.metadata })]).toEqual([
    {},
    { 'log.file.name': 'in.json' },
  ]);
  await counted(gateway, 'sluice_receiver_invalid_requests', {}, 3);
  await until(() => gateway.run.stderr.includes('set multiline'));
  expect(await texts('otlp_json_file/indented', 2)).toEqual(['three', 'three']);
  const numbers = (await from('otlp_json_file/indented', 2)).map(({ keys }) => keys['log.file.record_number']);
  expect(numbers).toEqual([1, 2]);
});

test('a log of text and JSON is parsed, and its folder names the service', async () => {
  const { folder, at, add } = scratch();
  const line =
    '2024-03-19T14:49:51.998-0600 info name-service/main.go:212 Listening on http://localhost:8000/name {"name": "name-service", "featureflag.allow-future": true}';
  add('log/name-service/0.log', `${line}\n`);
  const operators = [
    {
      type: 'regex_parser',
      regex: String.raw`(?P<timestamp>^\S+) (?P<severity>\w+) (?P<filename>\S+) (?P<message>[^\{]*) (?P<details>.*)`,
      timestamp: { layout: '%Y-%m-%dT%H:%M:%S.%f%z', parse_from: 'attributes.timestamp' },
      severity: { parse_from: 'attributes.severity' },
    },
    { type: 'json_parser', parse_from: 'attributes.details', parse_to: 'attributes.details' },
    {
      type: 'regex_parser',
      regex: String.raw`\/log\/(?P<servicename>.*)\/\d+\.log`,
      parse_from: 'attributes["log.file.path"]',
    },
    { type: 'move', from: 'attributes.servicename', to: 'resource["service.name"]' },
  ];
  const { from } = await startReceivers(
    { filelog: reading(at('log/*/*.log'), { include_file_path: true, operators }) },
    { folder },
  );
  const [record] = await from('filelog', 1);

  expect(record).toMatchObject({
    text: line,
    severityText: 'info',
    severityNumber: 9,
    timeUnixNano: '1710881391998000000',
  });
  expect(record.keys).toMatchObject({
    message: 'Listening on http://localhost:8000/name',
    details: { name: 'name-service', 'featureflag.allow-future': true },
    'log.file.name': '0.log',
  });
  expect(attributesOf(record.resource)['service.name']).toBe('name-service');
});
