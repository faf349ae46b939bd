import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SyslogFormat } from '../../../dist/src/formats/syslog/format.js';
import { validate } from '../../../dist/src/otlp/validate.js';
import { fieldCases } from '../../components/receivers/support.js';
import { decodeAll, NOW, recordsOf, SYSLOG_FRAMING } from '../framing/support.js';

const CASES = fieldCases('syslog');
const NAMES = {
  hostname: 'host',
  appname: 'app',
  proc_id: 'pid',
  msg_id: 'id',
  structured_data: 'data',
  message: 'message',
};

/** A record in short: what is absent here must be absent there. */
function partsOf({ keys, timeUnixNano }) {
  const nanos = BigInt(timeUnixNano ?? 0);
  const fraction = `.${String(nanos % 10n ** 9n).padStart(9, '0')}`.replace(/\.?0*$/, '');
  const time = nanos > 0n ? new Date(Number(nanos / 10n ** 6n)).toISOString().slice(0, 19) + fraction : undefined;
  return { time, ...Object.fromEntries(Object.entries(NAMES).map(([key, name]) => [name, keys[key]])) };
}

function datagram(input, { now, ...settings } = {}) {
  const bytes = Buffer.from(input);
  return recordsOf((batcher) => batcher.add(bytes, 0, bytes.length, 0), {
    format: new SyslogFormat(settings),
    now: now && Date.parse(now),
  });
}

const stream = (input) => decodeAll([input], SYSLOG_FRAMING, { format: new SyslogFormat({}), skipsEmpty: true });
const on = (clock) => `2026-06-15T${clock}`;
const host = (name) => `${name}.example.com`;

const FIELD = {
  'cisco-ios-two-counters': { time: on('11:58:02.417'), message: '%DEMO-5-PORTUP: port Gi0/7 is now forwarding' },
  'cisco-ios-uptime': { message: '00:03:41: %DEMO-5-READY: boot finished' },
  'cisco-asa-year-host-colon': {
    time: on('11:57:10'),
    host: host('fw1'),
    message: '%ASA-6-900001: flow opened from 192.0.2.31 to 192.0.2.80',
  },
  'fortigate-kv-no-header': { message: String(CASES['fortigate-kv-no-header']).slice(5) },
  'fortigate-counted-not-5424': [
    { message: 'date=2026-06-15 time=11:56:01 devname="gate-a" n=1' },
    { time: on('11:56:02'), host: host('gate-b'), app: 'fwd', message: 'n=2' },
  ],
  'panos-counted-no-newline': [
    { time: on('11:55:00'), host: host('pa1'), message: '1,2026/06/15 13:55:00,000000000042,TRAFFIC,end,192.0.2.5' },
  ],
  'ubiquiti-no-timestamp': { message: 'hall-switch 00005e005301,SW_DEMO-2.1.0.77: ports: uplink negotiated' },
  'ubiquiti-mac-model-tag': {
    time: on('11:53:00'),
    host: 'ap-loft',
    app: '00005e005302,AP-Demo-7.0.1+100',
    message: 'radiod[412]: channel changed to 44',
  },
  'synology-sd-backslash': {
    time: on('11:52:00'),
    host: host('nas'),
    app: 'Share',
    data: { 'audit@32473': { who: 'OFFICE\\mira', dir: 'D:\\' }, meta: { sequenceId: '7' } },
    message: 'folder listed',
  },
  'sd-escaped-bracket-quote': {
    time: on('11:52:01'),
    host: host('a'),
    app: 'shop',
    data: { 'q@32473': { expr: 'rows[3] is "ok"' } },
    message: 'checked',
  },
  'sd-repeated-param': {
    time: on('11:52:04'),
    host: host('a'),
    app: 'relay',
    data: { origin: { ip: ['192.0.2.1', '192.0.2.2'] } },
    message: 'two homes',
  },
  'esxi-iso-time-no-version': {
    time: on('11:51:00.25'),
    host: host('hv2'),
    app: 'Agentd',
    message: 'info agentd[5501] [Origin@32473 sub=Pool] scan done',
  },
  'esxi-unquoted-sd': {
    time: on('11:51:01'),
    host: host('hv2'),
    app: 'agentd',
    pid: '5501',
    message: '[Origin@32473 sub=Pool op=a1] scan done',
  },
  'docker-empty-message': { time: on('11:50:01'), host: host('node4'), app: 'till', pid: '903', id: 'till' },
  'heroku-no-sd-field': [
    { time: on('11:49:00.0001'), host: host('dyno'), app: 'app', pid: 'worker.2', message: '[job 88] mail queued' },
  ],
  'haproxy-no-hostname': {
    time: on('11:48:00'),
    app: 'haproxy',
    pid: '77',
    message: '192.0.2.60:40112 front pool/web1 200',
  },
  'rsyslog-tag-cut-at-32': {
    time: on('11:47:01'),
    host: host('db1'),
    app: 'nightly-archive-and-rotate',
    pid: '41822',
    message: 'archive written',
  },
  'missing-pri': { time: on('11:46:00'), host: host('printer'), app: 'spool', pid: '9', message: 'tray empty' },
  'year-rollover-late': {
    given: { now: '2027-01-01T00:00:04Z' },
    time: '2026-12-31T23:59:57',
    host: host('a'),
    app: 'tick',
    message: 'late',
  },
  'year-rollover-early': {
    given: { now: '2026-12-31T23:59:55Z' },
    time: '2027-01-01T00:00:02',
    host: host('a'),
    app: 'tick',
    message: 'early',
  },
  'sender-time-zone': {
    given: { location: 'Asia/Tokyo' },
    time: on('11:45:00'),
    host: host('a'),
    app: 'tick',
    message: 'local',
  },
  'year-after-padded-day': {
    time: '2026-06-09T07:10:00',
    host: host('ac1'),
    app: 'RADIO/4/ROAM',
    message: 'RADIO/4/ROAM:client moved',
  },
  'bom-before-json': { time: on('11:43:00'), host: host('id'), app: 'login', message: '{"user":"mira"}' },
  'mixed-formats-and-framing': [
    { time: on('11:42:00'), host: host('a'), app: 'one', message: 'first' },
    { time: on('11:42:01'), host: host('b'), app: 'two', message: 'café\nline' },
    { time: on('11:42:02'), host: host('c'), app: 'three', message: 'third' },
  ],
  'tcp-nul-delimited': [{ message: 'first job done' }, { message: 'second job failed' }],
  'latin1-byte': { time: on('11:40:00'), host: host('till'), app: 'menu', message: 'caf\ufffd sold' },
};

test.each(Object.keys(CASES))('field case %s', (id) => {
  const { given, ...parts } = FIELD[id];
  if (Array.isArray(FIELD[id])) expect(stream(CASES[id]).map(partsOf)).toEqual(FIELD[id]);
  else expect(datagram(CASES[id], given).map(partsOf)).toEqual([parts]);
});

test('the PRI gives facility and severity, and the clock gives the observed time', () => {
  expect(datagram(CASES['cisco-ios-uptime'])[0]).toMatchObject({
    severityNumber: 10,
    severityText: 'notice',
    observedTimeUnixNano: `${NOW}000000`,
    keys: { priority: 189, facility: 23 },
  });
  const [bare] = datagram(CASES['missing-pri']);
  expect([bare.severityNumber, bare.keys.priority]).toEqual([undefined, undefined]);
});

const T = on('11:58:02');
const M = '%SYS-5-X: y';

test.each([
  [`77: sw1: *Jun 15 11:58:02.417 UTC: ${M}`, { time: `${T}.417`, host: 'sw1', message: M }],
  [`77: sw1: 000123: .Jun 15 2026 13:58:02 CEST: ${M}`, { time: T, host: 'sw1', message: M }],
  [`77: 2001:db8::9: Jun 15 11:58:02: ${M}`, { time: T, host: '2001:db8::9', message: M }],
  [`77: Jun 15 11:58:02 Berlin: ${M}`, { time: T, message: M }],
  [`77: Jun 15 11:58:02 sw1 ${M}`, { time: T, host: 'sw1', message: M }],
  [`77: 3d04h: ${M}`, { message: `3d04h: ${M}` }],
  [`: 2026 Jun 15 04:58:02 PDT: ${M}`, { time: T, message: M }],
  [
    `77: xr1 RP/0/CPU0:2026 Jun 15 11:58:02 UTC: ifmgr[3]: ${M}`,
    { time: T, host: 'xr1', app: 'ifmgr', pid: '3', message: M },
  ],
  [`2026-06-15T11:58:02Z fw1 : ${M}`, { time: T, host: 'fw1', message: M }],
  [
    'Jun 15 11:58:02 pa1 1,2026/06/15 11:57:10,TRAFFIC',
    { time: T, host: 'pa1', message: '1,2026/06/15 11:57:10,TRAFFIC' },
  ],
  ['Jun 15 11:58:02 date=2026-06-15 time=11:56:00', { time: T, message: 'date=2026-06-15 time=11:56:00' }],
  [
    '1 1781524682.123456789 MX84 flows src=192.0.2.1 dst=b',
    { time: `${T}.123456789`, host: 'MX84', app: 'flows', message: 'src=192.0.2.1 dst=b' },
  ],
  [
    '1 2026-06-15T13:58:02+0200 hôst  äpp  -  -  [a  b="1" ] x',
    { time: T, host: 'hôst', app: 'äpp', data: { a: { b: '1' } }, message: 'x' },
  ],
  [
    `1 ${T}Z h a - - [a b="x\\ny" c="a]b" d="say "hi" now"][a b="2"]x`,
    { time: T, host: 'h', app: 'a', data: { a: { b: ['x\\ny', '2'], c: 'a]b', d: 'say "hi" now' } }, message: 'x' },
  ],
  [
    `1 ${T}Z h ${'a'.repeat(300)} - - hello there`,
    { time: T, host: 'h', app: 'a'.repeat(300), message: 'hello there' },
  ],
  [
    'Jun 5 01:02:03 CEST 2026 h app[12] x\r\n\0',
    { time: '2026-06-04T23:02:03', host: 'h', app: 'app', pid: '12', message: 'x' },
  ],
  [
    'Jun 15 11:58:02 h a-tag-that-was-cut-at-32-letters x y',
    { time: T, host: 'h', app: 'a-tag-that-was-cut-at-32-letters', message: 'x y' },
  ],
  [`77: Jun 15 13:58:02 CET-DST: ${M}`, { time: T, message: M }],
  [`77: [syslog@9 s_sn="4"]: Jun 15 11:58:02: ${M}`, { time: T, data: { 'syslog@9': { s_sn: '4' } }, message: M }],
  [`wlc1: *apfTask_3: Jun 15 11:58:02: ${M}`, { time: T, host: 'wlc1', app: 'apfTask_3', message: M }],
  [`RP/0/RSP0/CPU0:Jun 15 11:58:02 UTC: config[6]: ${M}`, { time: T, app: 'config', pid: '6', message: M }],
  [`77: cm1: Jun 15 2026 01:58:02 PM.25 CEST : ${M}`, { time: `${T}.25`, host: 'cm1', message: M }],
  ['Jun 15 11:58:02 PM app: x', { time: T, host: 'PM', app: 'app', message: 'x' }],
  ['2026:06:15-11:58:02 utm ulogd[4]: id="1"', { time: T, host: 'utm', app: 'ulogd', pid: '4', message: 'id="1"' }],
  ['2026-6-5 11:58:02 h %%01A/5/B:x', { time: '2026-06-05T11:58:02', host: 'h', message: '%%01A/5/B:x' }],
  ['Jun 15 2026 13:58:02.25.1+02:00 DST h %%01A/5/B:x', { time: `${T}.25`, host: 'h', message: '%%01A/5/B:x' }],
  ['Jun 15 11:58:02:250 2026 h %%10A/5/B: x', { time: `${T}.25`, host: 'h', message: '%%10A/5/B: x' }],
  ['\ufeffJun 15 11:58:02 h app: x', { time: T, host: 'h', app: 'app', message: 'x' }],
  [`1 ${T}Z  app 12 - - x`, { time: T, app: 'app', pid: '12', message: 'x' }],
  [
    `1 ${T}Z - - - - [a b="D:\\" c="1", d="E:\\"][e f="2"] said "x"]`,
    { time: T, data: { a: { b: 'D:\\', c: '1', d: 'E:\\' }, e: { f: '2' } }, message: 'said "x"]' },
  ],
  [`1 ${T}Z - - - - [a b="1" c=2] said [d="3"]`, { time: T, message: '[a b="1" c=2] said [d="3"]' }],
  ['Feb 30 01:02:03 h app: x', { message: 'Feb 30 01:02:03 h app: x' }],
])('%s', (text, parts) => {
  expect(datagram(`<189>${text}`).map(partsOf)).toEqual([parts]);
});

test('a stated protocol is only tried first, and none leaves the text alone', () => {
  const [bsd, ietf] = ['<13>Jun 15 11:58:02 h app: x', `<13>1 ${T}Z h app - - - x`];
  const parts = { time: T, host: 'h', app: 'app', message: 'x' };
  expect([...datagram(bsd, { protocol: 'rfc5424' }), ...datagram(ietf, { protocol: 'rfc3164' })].map(partsOf)).toEqual([
    parts,
    parts,
  ]);
  expect(datagram(bsd, { protocol: 'none' }).map(partsOf)).toEqual([{ message: bsd }]);
});

test.each([
  ['Jan 15 12:00:00', '2026-01-15T11:00:00'],
  ['Jul 15 12:00:00', '2026-07-15T10:00:00'],
  ['Oct 25 02:30:00', '2026-10-25T00:30:00'],
  ['Oct 25 02:30:00', '2026-10-25T01:30:00'],
  ['Mar 29 02:30:00', '2026-03-29T01:30:00'],
])('in Berlin, %s can be %s', (clock, time) => {
  expect(partsOf(datagram(`<13>${clock} h a: x`, { location: 'Europe/Berlin', now: `${time}Z` })[0]).time).toBe(time);
});

const PIECES = [
  '<13>',
  '<',
  '1 ',
  '77: ',
  ' PM',
  'RP/0/',
  'Jun 15 11:58:02',
  `${T}Z`,
  ' ',
  ' ',
  ' ',
  '- ',
  ':',
  ': ',
  '[',
  ']',
  '="',
  '"',
  '\\',
  '%',
  '*',
  'é',
  '\ufeff',
  '[a b="c"]',
];
const numberedWords = (pieces) => pieces.map((piece, index) => piece ?? `w${index}w`).join('');

test('no word is lost from the attributes, whatever the form', () => {
  const pieces = fc.array(fc.option(fc.constantFrom(...PIECES), { freq: 3 }), { maxLength: 16, size: 'max' });
  const heads = fc.constantFrom('', '<13>', `<13>1 ${T}Z `, '<13>Jun 15 11:58:02 ', '<13>77: ');
  const format = new SyslogFormat({});
  const property = fc.property(fc.array(fc.tuple(heads, pieces), { minLength: 50, maxLength: 50 }), (inputs) => {
    const lines = inputs.map(([head, rest]) => Buffer.from(head + numberedWords(rest)));
    const records = recordsOf((batcher) => lines.map((line) => batcher.add(line, 0, line.length, 0)), { format });
    for (const [index, line] of lines.entries()) {
      const kept = JSON.stringify(records[index].keys);
      expect(
        String(line)
          .match(/w\d+w/g)
          ?.filter((word) => !kept.includes(word)) ?? [],
        String(line),
      ).toEqual([]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 80 });
});

test('no bytes crash the parser, or give anything but one valid record', () => {
  const edits = fc.array(
    fc.tuple(fc.nat(), fc.nat(3), fc.oneof(fc.constantFrom(...PIECES), fc.uint8Array({ maxLength: 3 }))),
    { maxLength: 4 },
  );
  const inputs = fc.array(fc.tuple(fc.constantFrom(...Object.values(CASES)), edits, fc.nat(200)), {
    minLength: 50,
    maxLength: 50,
  });
  const format = new SyslogFormat({ location: 'America/New_York' });
  const edited = (bytes, [place, length, piece]) => {
    const at = place % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(piece), bytes.subarray(at + length)]);
  };
  const property = fc.property(inputs, (list) => {
    const lines = list.map(([bytes, changes, end]) => changes.reduce(edited, bytes).subarray(0, end));
    const { requests } = recordsOf((batcher) => lines.map((line) => batcher.add(line, 0, line.length, 0)), { format });
    expect(validate('logs', requests[0])).toMatchObject({ items: lines.length, rejectedItems: 0, repairedStrings: 0 });
  });
  fc.assert(property, { seed: 1, numRuns: 80 });
});
