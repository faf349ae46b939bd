import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { lookupWith } from '../../../dist/src/components/processors/lookup/processor.js';
import { attributes, attributesOf, gauge, spans } from '../../support/data.js';
import { scratchFolder } from '../../support/gateway.js';
import { dnsServer } from '../../support/servers.js';
import { until } from '../../support/wait.js';
import { start } from './support.js';

const NAME = { key: 'name', from_attribute: 'id' };

function fileWith(contents) {
  const path = join(scratchFolder(), 'table');
  writeFileSync(path, contents);
  return path;
}

const fromFile = (type, contents, keys, more) =>
  start('lookup', { source: { type, path: fileWith(contents), ...keys }, attributes: [NAME], ...more });

/** A source whose questions the test answers. */
async function slow(config) {
  const asked = [];
  const source = { lookup: (key) => new Promise((answer, fail) => asked.push({ key, answer, fail })) };
  const create = (...rest) => lookupWith(() => source, ...rest);
  return Object.assign(await start('lookup', { attributes: [NAME], ...config }, { create }), { asked });
}

test('insert, update and upsert set what they should, with a default only where there is a key', async () => {
  const rules = ['insert', 'update', 'upsert'].map((action) => ({ ...NAME, key: action, action, default: '?' }));
  const rig = await fromFile('yaml', '007: bond\n7: 9007199254740993\ntrue: {a: [1.5]}', {}, { attributes: rules });
  const old = { insert: 'old', update: 'old', upsert: 'old' };
  expect(await rig.through({ id: '007' }, { id: 7, ...old }, { id: 'true' }, { id: 'x' }, {})).toEqual([
    { id: '007', insert: 'bond', upsert: 'bond' },
    { id: 7, insert: 'old', update: 9007199254740993n, upsert: 9007199254740993n },
    { id: 'true', insert: { a: [1.5] }, upsert: { a: [1.5] } },
    { id: 'x', insert: '?', upsert: '?' },
    {},
  ]);
});

test.each([
  ['traces', spans([1])],
  ['metrics', gauge('load', [1])],
])('%s are enriched on the resource and the record, and a rule may use what another set', async (signal, request) => {
  const config = {
    source: { type: 'yaml', path: fileWith('shop: payments\npayments: {floor: 3, lead: ann}') },
    attributes: [{ key: 'team', from_attribute: 'service.name', context: 'resource' }],
    lookups: [
      {
        key: 'resource.attributes["team"]',
        attributes: [
          { source: 'floor', destination: 'floor' },
          { source: 'pager', destination: 'pager', default: 'none', context: 'resource' },
        ],
      },
    ],
  };
  const [item] = await (await start('lookup', config, { signal })).send(request);
  expect(attributesOf(item.resource)).toEqual({ 'service.name': 'shop', team: 'payments', pager: 'none' });
  expect(item.attributes).toEqual(attributes({ floor: 3 }));
});

test('noop, the default source, finds nothing', async () => {
  const rig = await start('lookup', { attributes: [{ ...NAME, default: 'not-found' }] });
  expect(await rig.through({ id: 1 })).toEqual([{ id: 1, name: 'not-found' }]);
});

const TABLE = 'id,name\n1,"Zoë, Jr."\n2,Bo\n';
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

test.each([
  ['plain', TABLE],
  ['with a BOM and CRLF', `\ufeff${TABLE.replaceAll('\n', '\r\n')}`],
  ['in UTF-16 with tabs', utf16('id\tname\r\n1\tZoë, Jr.\r\n2\tBo')],
  ['in big-endian UTF-16', utf16(TABLE).swap16()],
  ['with semicolons and blank rows', ';\n\nid;name\n1;Zoë, Jr.\n;\n \n2;Bo\n;\n'],
  ["with Excel's sep line, a title and spaces", 'sep=;\nPeople;;\nID ; Name;\n 1 ;Zoë, Jr. ;\n2;Bo;'],
  ['with spaces before quotes', 'id, name\n1, "Zoë, Jr."\n2, "Bo"'],
  ['that starts in the second column', ';id;name\n;1;Zoë, Jr.\n;2;Bo'],
  ['with no header', '1,"Zoë, Jr."\n2,Bo', { has_header: false }],
  ['in a stated code page', Buffer.from(TABLE, 'latin1'), { encoding: 'windows-1252' }],
])('a table is read %s', async (_, contents, keys) => {
  for (const columns of keys ? [keys] : [{}, { key_column: 'id', value_column: 'name' }]) {
    const rig = await fromFile('csv', contents, columns);
    expect((await rig.through({ id: 1 }, { id: '2' })).map(({ name }) => name)).toEqual(['Zoë, Jr.', 'Bo']);
  }
});

test.each([
  ['csv', 'id,name\n'],
  ['yaml', ''],
])('a %s file with no entries is used, with a warning', async (type, contents) => {
  const rig = await fromFile(type, contents);
  expect(await rig.through({ id: '1' })).toEqual([{ id: '1' }]);
  expect(rig.context.lines.map(({ message }) => message)).toEqual([expect.stringContaining('no entries')]);
});

test('without a value column, the whole row is the value', async () => {
  const rig = await fromFile('csv', 'size,id,note\n15",a,\n', { key_column: 'id' });
  expect(await rig.through({ id: 'a' })).toEqual([{ id: 'a', name: { size: '15"', id: 'a' } }]);
});

test.each([
  ['csv', Buffer.from(TABLE, 'latin1'), {}, /line 2 is not UTF-8.*encoding/],
  ['csv', TABLE, { key_column: 'user' }, /needs the columns user, and has id, name/],
  ['csv', TABLE, { value_column_index: 2 }, /has 2 columns/],
  ['csv', 'id,name\n1,Zoe, Jr.\n', {}, /line 2 has more cells/],
  ['csv', 'id,name\n1,"Zoe\n2,Bo\n', {}, /quote on line 2 is never closed/],
  ['csv', 'id,name\n1,"Zoe\n2,"Bo"\n3,Cy\n', {}, /quote on line 3/],
  ['yaml', '- a\n- b', {}, /must be a map/],
  ['yaml', 'a: [', {}, /line 1/],
  ['yaml', '', { path: 'no-such-file' }, /no-such-file cannot be used: ENOENT/],
])('a bad %s file stops the start with its cause (%#)', async (type, contents, keys, cause) => {
  await expect(fromFile(type, contents, keys)).rejects.toThrow(cause);
});

test('a changed file is read again and empties the cache, and a broken one leaves the last table in use', async () => {
  const path = fileWith('a: old');
  const rig = await start('lookup', { source: { type: 'yaml', path }, attributes: [NAME], cache: { ttl: '0' } });
  const replace = async (contents, logged) => {
    writeFileSync(`${path}.new`, contents);
    renameSync(`${path}.new`, path);
    await until(() => rig.context.clock.advance(1000) ?? rig.context.lines.some(({ message }) => logged.test(message)));
    return (await rig.through({ id: 'a' }))[0].name;
  };
  expect(await replace('a: [', /was not read/)).toBe('old');
  expect(await replace('a: new', /Read a changed/)).toBe('new');
});

test('each distinct key is asked once and at once, across rules and batches, and batches keep their order', async () => {
  const rig = await slow({ attributes: [NAME, { key: 'boss', from_attribute: 'boss_id' }] });
  const batches = [rig.through({ id: 'a', boss_id: 'b' }, { id: 'a', boss_id: 'a' }), rig.through({ id: 'b' })];
  expect(rig.asked.map(({ key }) => key)).toEqual(['a', 'b']);
  for (const { key, answer } of rig.asked.toReversed()) answer(key.toUpperCase());
  expect(await Promise.all(batches)).toMatchObject([[{ name: 'A', boss: 'B' }, { boss: 'A' }], [{ name: 'B' }]]);
  expect(rig.batches.map(({ items }) => items)).toEqual([2, 1]);
});

test('at the timeout a batch goes on with what it has, and keys still in line are never asked', async () => {
  const rig = await slow({ attributes: [{ ...NAME, default: '?' }], timeout: '1s', max_concurrency: 2 });
  const batch = rig.through(...['a', 'b', 'c', 'd', 'e'].map((id) => ({ id })));
  rig.asked[0].answer('A');
  await until(() => rig.asked.length === 3);
  rig.context.clock.advance(1000);
  expect((await batch).map(({ name }) => name)).toEqual(['A', '?', '?', '?', '?']);
  for (const { fail } of rig.asked) fail(new Error('too late'));
  await until(() => rig.context.lines.length === 3);
  expect(rig.asked.map(({ key }) => key)).toEqual(['a', 'b', 'c']);
});

test('the cache keeps answers for ttl and misses for negative_ttl, and evicts the least recently used', async () => {
  const rig = await slow({ cache: { size: 2, ttl: '10s', negative_ttl: '1s' } });
  const askedFor = async (...ids) => {
    const batch = rig.through(...ids.map((id) => ({ id })));
    const asked = rig.asked.splice(0);
    for (const { key, answer } of asked) answer(key === 'miss' ? undefined : key);
    await batch;
    return asked.map(({ key }) => key);
  };
  expect(await askedFor('a', 'miss')).toEqual(['a', 'miss']);
  expect(await askedFor('a', 'miss')).toEqual([]);
  rig.context.clock.advance(1000);
  expect(await askedFor('a', 'miss')).toEqual(['miss']);
  expect(await askedFor('a', 'b')).toEqual(['b']);
  expect(await askedFor('a', 'b')).toEqual([]);
  rig.context.clock.advance(9000);
  expect(await askedFor('b', 'a', 'miss')).toEqual(['a', 'miss']);
});

test('dns gives addresses and names, caches by default, and a failing server costs no record', async () => {
  const dns = await dnsServer();
  dns.records = [
    ...['192.0.2.1', '192.0.2.2'].map((data) => ({ name: 'db.test', type: 'A', data })),
    { name: 'db.test', type: 'AAAA', data: '2001:db8::1' },
    { name: '1.2.0.192.in-addr.arpa', type: 'PTR', data: 'db.test' },
  ];
  const resolving = async (keys) => {
    const source = { type: 'dns', resolver: dns.address, timeout: '30s', ...keys };
    const rig = await start('lookup', { source, attributes: [{ ...NAME, default: 'unknown' }] });
    return async (...ids) => (await rig.through(...ids.map((id) => ({ id })))).map(({ name }) => name);
  };
  const first = await resolving({ record_type: 'A' });
  expect(await first('db.test', 'gone.test', 'not a name')).toEqual(['192.0.2.1', 'unknown', 'unknown']);
  expect(await (await resolving({ record_type: 'A', multiple_results: true }))('db.test')).toEqual([
    '192.0.2.1,192.0.2.2',
  ]);
  expect(await (await resolving({ record_type: 'AAAA' }))('db.test')).toEqual(['2001:db8::1']);
  expect(await (await resolving({}))('192.0.2.1', '192.0.2.9', 'x')).toEqual(['db.test', 'unknown', 'unknown']);
  dns.isFailing = true;
  expect(await first('db.test', 'other.test')).toEqual(['192.0.2.1', 'unknown']);
});

test('a reload does not turn a look-up that is answered within its timeout into the default', async () => {
  const rig = await slow({ attributes: [{ ...NAME, default: '?' }] });
  const result = rig.through({ id: 'a' });
  await until(() => rig.asked.length === 1);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const stopping = rig.processor.stop();
  await vi.advanceTimersByTimeAsync(4000);
  rig.asked[0].answer('ada');
  expect(await result).toEqual([{ id: 'a', name: 'ada' }]);
  await stopping;
});
