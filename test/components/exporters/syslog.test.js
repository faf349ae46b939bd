import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { SyslogEncoder } from '../../../dist/src/formats/syslog/encode.js';
import { SyslogFormat } from '../../../dist/src/formats/syslog/format.js';
import { REQUEST_TYPE } from '../../../dist/src/otlp/schema.js';
import { Message } from '../../../dist/src/otlp/view/message.js';
import { decodeAll, NOW, SYSLOG_FRAMING } from '../../formats/framing/support.js';
import { authority } from '../../support/certificates.js';
import { attributes, logs } from '../../support/data.js';
import { QUICK_RETRY, simpleConfig, startGateway } from '../../support/gateway.js';
import { encode } from '../../support/proto.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const pairs = (map) =>
  Object.entries(map).map(([key, value]) =>
    typeof value === 'object'
      ? { key, value: { kvlistValue: { values: pairs(value) } } }
      : attributes({ [key]: value })[0],
  );

function messageIn(request, protocol = 'rfc5424') {
  const [group] = new Message(REQUEST_TYPE.logs, undefined, Buffer.from(request)).children;
  return new SyslogEncoder({ protocol, isCounted: false }).encode(
    group.children[0].children[0],
    group.resource.attributes,
    NOW,
  );
}

function messageOf({ keys = {}, resource = {}, ...record }, protocol) {
  const scopeLogs = [{ logRecords: [{ ...record, attributes: pairs(keys) }] }];
  return messageIn(
    encode('logs', { resourceLogs: [{ resource: { attributes: pairs(resource) }, scopeLogs }] }),
    protocol,
  );
}

const parse = (text) => decodeAll([text], SYSLOG_FRAMING, { format: new SyslogFormat({}), skipsEmpty: true });

test("the syslog attributes give the Collector's messages", () => {
  const su = {
    appname: 'su',
    hostname: 'mymachine',
    message: "'su root' failed for lonvick on /dev/pts/8",
    priority: 34,
  };
  expect(messageOf({ timeUnixNano: '1065910455003000000', keys: su })).toBe(
    `<34>1 2003-10-11T22:14:15.003Z mymachine su - - - ${su.message}`,
  );
  expect(messageOf({ timeUnixNano: '1697062455000000000', keys: su }, 'rfc3164')).toBe(
    `<34>Oct 11 22:14:15 mymachine su: ${su.message}`,
  );
  const structured_data = { 'Auth@27389': { Address: '192.168.2.132', Realm: 'Auth0' } };
  const keys = {
    appname: 'Auth0',
    hostname: '192.168.2.132',
    message: 'Found',
    msg_id: 'ID52020',
    priority: 86,
    proc_id: '23108',
    structured_data,
  };
  expect(messageOf({ timeUnixNano: '1438811939693012000', keys })).toBe(
    '<86>1 2015-08-05T21:58:59.693012Z 192.168.2.132 Auth0 23108 ID52020 [Auth@27389 Address="192.168.2.132" Realm="Auth0"] Found',
  );
});

test('other records fall back to their body, severity, resource and observed time', () => {
  const record = {
    body: { stringValue: 'a\r\nb' },
    severityNumber: 17,
    observedTimeUnixNano: '1780300810123456789',
    resource: { 'host.name': 'web 1', 'service.name': 'shop' },
  };
  expect(messageOf(record)).toBe('<163>1 2026-06-01T08:00:10.123456Z web_1 shop - - - a\\r\\nb');
  expect(messageOf(record, 'rfc3164')).toBe('<163>Jun  1 08:00:10 web_1 shop: a\\r\\nb');
  expect(messageOf({ keys: { priority: 999 } })).toBe('<165>1 2026-06-15T12:00:00Z - - - - -');
});

test.each([
  '<30>1 2026-06-15T11:50:01Z h till 903 till -',
  '<14>1 2026-06-15T11:52:04.5Z h a - - [o ip="1" ip="\\]\\\\"][e] x',
])('%s passes through unchanged', (line) => {
  expect(messageIn(parse(line).requests[0])).toBe(line);
});

test('whatever its text, one record is one valid message', () => {
  const text = fc.string({ unit: fc.constantFrom(...'\n\r\0 "]=[\\:<1a-é😀'), maxLength: 300, size: 'large' });
  const name = '[!#-<>-\\\\^-~]{1,32}';
  const valid = new RegExp(
    `^<165>1 \\S+ [!-~]{1,255} [!-~]{1,48} [!-~]{1,128} [!-~]{1,32} \\[${name} ${name}="([^"\\\\\\]]|\\\\.)*"\\]( .*)?$`,
  );
  const property = fc.property(text, text, text, (a, b, message) => {
    const keys = {
      hostname: a,
      appname: b,
      proc_id: a,
      msg_id: b,
      message,
      structured_data: { [a]: { [b]: message } },
    };
    expect(messageOf({ keys })).toMatch(valid);
    for (const protocol of ['rfc5424', 'rfc3164']) expect(parse(messageOf({ keys }, protocol))).toHaveLength(1);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

/** `accept(socket, index)` may take a connection over by returning true. */
async function syslogServer({ tls, accept } = {}) {
  const state = { texts: [], sockets: [] };
  const server = (tls ? createTlsServer : createServer)({ ...tls, pauseOnConnect: !tls }, (socket) => {
    const index = state.sockets.push(socket.on('error', () => {})) - 1;
    state.texts[index] = '';
    if (accept?.(socket, index)) return;
    socket.setEncoding('utf8').on('data', (text) => {
      state.texts[index] += text;
    });
    socket.resume();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return Object.assign(state, { port: server.address().port });
}

test('it sends over TCP, TLS and UDP, keeps its connection, and sends again what may be lost', async () => {
  const ca = await authority();
  const servers = {
    plain: await syslogServer(),
    tls: await syslogServer({ tls: await ca.issue() }),
    closing: await syslogServer({
      accept: (socket, index) => index === 0 && socket.once('data', () => socket.destroy()).resume(),
    }),
    stalled: await syslogServer({ accept: (_, index) => index === 0 }),
  };
  const udp = createSocket('udp4');
  const datagrams = [];
  await once(udp.on('message', (bytes) => datagrams.push(String(bytes))).bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => udp.close());
  const to = (port, keys) => ({
    endpoint: '127.0.0.1',
    port,
    tls: { insecure: true },
    retry_on_failure: QUICK_RETRY,
    ...keys,
  });
  const exporters = {
    ...Object.fromEntries(Object.entries(servers).map(([name, { port }]) => [`syslog/${name}`, to(port)])),
    'syslog/tls': to(servers.tls.port, { tls: { ca_pem: ca.cert }, enable_octet_counting: true }),
    'syslog/udp': to(udp.address().port, { network: 'udp', protocol: 'rfc3164' }),
  };
  const gateway = await startGateway(
    simpleConfig({ exporters, signals: ['logs'], service: { sharding: { workers: 1 } } }),
  );
  const send = (text) =>
    post(gateway, 'logs', logs([{ body: { stringValue: text }, timeUnixNano: String(NOW * 1e6) }]));
  const head = '<165>1 2026-06-15T12:00:00Z - shop - - -';

  await send('é\n1');
  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === 5);
  servers.stalled.sockets[0].resetAndDestroy();
  await until(() => servers.stalled.texts[1]);
  await send('two');
  await until(
    () => datagrams.length === 2 && Object.values(servers).every(({ texts }) => texts.at(-1).includes('two')),
  );

  const both = `${head} é\\n1\n${head} two\n`;
  expect(servers.plain.texts).toEqual([both]);
  expect(servers.tls.texts).toEqual([`45 ${head} é\n144 ${head} two`]);
  expect([servers.closing.texts, servers.stalled.texts]).toEqual([
    ['', both],
    ['', both],
  ]);
  expect(datagrams).toEqual(['<165>Jun 15 12:00:00 - shop: é\\n1', '<165>Jun 15 12:00:00 - shop: two']);
  expect(await gateway.stop()).toBe(0);
});
