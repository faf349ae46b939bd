import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { authority } from '../../support/certificates.js';
import { ANY_PORT, QUICK_RETRY } from '../../support/gateway.js';
import { openTcp } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { counted, fieldCases, startReceivers } from './support.js';

const CASES = fieldCases('tcp');
const listen = (keys) => ({ listen_address: ANY_PORT, ...keys });
const addressed = (keys) => listen({ add_attributes: true, resolve_names: false, ...keys });
const behind = (range, keys) => addressed({ proxy_protocol: { trusted_peers: [range] }, ...keys });

function udpSender(port) {
  const socket = createSocket('udp4');
  onTestFinished(() => socket.close());
  return (data) => new Promise((resolve) => socket.send(data, port, '127.0.0.1', resolve));
}

test('streams are framed, decoded and marked as real senders need', async () => {
  const ca = await authority();
  const { cert, key } = await ca.issue();
  const { gateway, from, texts, of } = await startReceivers({
    syslog: { tcp: listen(), udp: listen() },
    'tcplog/short': listen({ max_log_size: 64 }),
    'tcp_log/plain': listen({ add_attributes: true }),
    'tcp_log/stopped': listen(),
    'tcp_log/multi': listen({ multiline: { line_start_pattern: '^ERR' }, force_flush_period: '1h' }),
    'tcp_log/timed': listen({ multiline: { line_start_pattern: '^ERR' }, force_flush_period: '50ms' }),
    'tcp_log/unended': listen({ multiline: { line_end_pattern: '</e>' }, force_flush_period: '50ms' }),
    'tcp_log/wide': listen({ encoding: 'utf-16le', multiline: { line_start_pattern: '^E' } }),
    'tcp_log/raw': listen({ encoding: 'nop', max_log_size: 16, force_flush_period: '50ms' }),
    'tcp_log/proxy': behind('127.0.0.0/8'),
    'tcp_log/untrusted': behind('192.0.2.0/24'),
    'tcp_log/tls': behind('127.0.0.1', { tls: { cert_pem: cert, key_pem: key } }),
    'tcp_log/limited': listen({ max_connections: 1 }),
    'tcp_log/idle': listen({ connection_idle_timeout: '50ms' }),
    'udplog/whole': addressed(),
    'udp_log/lines': listen({ multiline: { line_end_pattern: '\\n' } }),
  });
  const open = (id) => openTcp(gateway.port('tcp', id));
  const write = async (id, data) => {
    const socket = await open(id);
    socket.write(data);
    return socket;
  };
  const send = async (id, data) => (await write(id, data)).end();
  const peers = (records) => records.map(({ text, keys }) => [text, keys['net.peer.ip'], keys['net.peer.port']]);
  const proxied = ['badge read', '192.0.2.77', '40500'];

  await write('syslog', fieldCases('syslog')['panos-counted-no-newline']);
  expect((await from('syslog', 1))[0].keys.hostname).toBe('pa1.example.com');
  await udpSender(gateway.port('udp', 'syslog'))('<34>Oct 11 22:14:15 box su[3]: failed\n');
  expect((await from('syslog', 2))[1].keys).toMatchObject({
    hostname: 'box',
    appname: 'su',
    proc_id: '3',
    message: 'failed',
  });

  const short = await write('tcplog/short', CASES['long-line-keeps-connection']);
  await from('tcplog/short', 3);
  short.write('still open\n');
  expect((await from('tcplog/short', 4)).map(({ text, keys }) => [text, keys['log.truncated']])).toEqual([
    ['before', undefined],
    ['x'.repeat(64), true],
    ['after', undefined],
    ['still open', undefined],
  ]);
  await counted(gateway, 'sluice_receiver_truncated_records', { receiver: 'tcplog/short' }, 1);

  await send('tcp_log/plain', CASES['last-line-no-newline']);
  expect(await texts('tcp_log/plain', 2)).toEqual(['pump started', 'pump stopped']);
  expect(of('tcp_log/plain')[0].keys).toMatchObject({
    'net.transport': 'IP.TCP',
    'net.peer.ip': '127.0.0.1',
    'net.peer.name': expect.any(String),
  });

  const traces = ['ERR oven cold\n  at heat\n  at bake', 'ERR door open\n  at latch'];
  await send('tcp_log/multi', CASES['multiline-flush-at-close']);
  await write('tcp_log/timed', CASES['multiline-flush-at-close']);
  await write('tcp_log/unended', '<e>1</e><e>2</e>');
  await send('tcp_log/wide', CASES['utf16le-lines']);
  expect([await texts('tcp_log/multi', 2), await texts('tcp_log/timed', 2)]).toEqual([traces, traces]);
  expect((await from('tcp_log/unended', 2)).map(({ text, keys }) => [text, keys])).toEqual([
    ['<e>1</e>', {}],
    ['<e>2</e>', {}],
  ]);
  expect(await texts('tcp_log/wide', 2)).toEqual(['E \u010a\n b', 'E c']);

  const raw = Buffer.from(`${'ff0a0020'.repeat(5)}0d`, 'hex');
  await write('tcp_log/raw', raw);
  expect((await from('tcp_log/raw', 2)).map(({ body }) => Buffer.from(body.bytesValue, 'base64'))).toEqual([
    raw.subarray(0, 16),
    raw.subarray(16),
  ]);

  await send('tcp_log/proxy', CASES['proxy-v1']);
  await send('tcp_log/proxy', CASES['proxy-v2']);
  await send('tcp_log/untrusted', CASES['proxy-v1']);
  expect(peers(await from('tcp_log/proxy', 2))).toEqual([proxied, proxied]);
  expect((await from('tcp_log/untrusted', 2))[1].keys['net.peer.ip']).toBe('127.0.0.1');
  await once((await write('tcp_log/proxy', 'no header\n')).resume(), 'close');
  await gateway.logged(/did not start with a PROXY header/);
  const socket = await write('tcp_log/tls', 'PROXY TCP4 192.0.2.77 192.0.2.1 40500 5140\r\n');
  connectTls({ socket, ca: ca.cert, servername: 'localhost' }).end('badge read');
  expect(peers(await from('tcp_log/tls', 1))).toEqual([proxied]);

  await write('tcp_log/limited', 'first\n');
  await from('tcp_log/limited', 1);
  await once((await open('tcp_log/limited')).resume(), 'close');
  await counted(gateway, 'sluice_ingress_refused_connections', { receiver: 'tcp_log/limited' }, 1);
  await once((await open('tcp_log/idle')).resume(), 'close');

  for (const id of ['udplog/whole', 'udp_log/lines']) await udpSender(gateway.port('udp', id))(CASES['udp-two-lines']);
  expect(peers(await from('udplog/whole', 1))).toEqual([['north gate\nsouth gate', '127.0.0.1', expect.any(String)]]);
  expect(await texts('udp_log/lines', 2)).toEqual(['north gate', 'south gate']);

  await write('tcp_log/stopped', CASES['half-line-at-shutdown']);
  await from('tcp_log/stopped', 1);
  expect(await gateway.stop()).toBe(0);
  expect(of('tcp_log/stopped').map(({ text, keys }) => [text, keys])).toEqual([
    ['paid 100', {}],
    ['paid 2', { 'log.partial': true }],
  ]);
});

test('a full queue stops TCP reads and loses nothing, and every dropped datagram is counted', async () => {
  const { gateway, backend, from, of } = await startReceivers(
    { tcp_log: listen(), udp_log: listen() },
    {
      exporter: { sending_queue: { queue_size: 1 }, retry_on_failure: QUICK_RETRY, compression: 'none' },
      service: { sharding: { workers: 1, max_in_flight_mib: 2 } },
    },
  );
  backend.answer = () => ({ status: 503 });
  const lines = 48;
  const socket = await openTcp(gateway.port('tcp'));
  for (let i = 0; i < lines; i++) socket.write(`${String(i).padEnd(900_000, '.')}\n`);
  await until(() => backend.attempts.length >= 3);

  const send = udpSender(gateway.port('udp'));
  let datagrams = 0;
  const drops = (kind) => gateway.metric(`sluice_ingress_${kind}_datagrams`);
  await until(async () => {
    datagrams++;
    await send('x'.repeat(30_000));
    return drops('dropped');
  });
  expect(socket.writableLength).toBeGreaterThan(0);
  if (process.platform === 'linux') {
    gateway.run.child.kill('SIGSTOP');
    for (let i = 0; i < 400; i++, datagrams++) await send('x'.repeat(60_000));
    gateway.run.child.kill('SIGCONT');
    await until(() => drops('kernel_dropped'));
  }

  backend.answer = () => undefined;
  expect((await from('tcp_log', lines)).map(({ text }) => Number.parseInt(text, 10))).toEqual([...Array(lines).keys()]);
  await until(
    async () => of('udp_log').length + (await drops('dropped')) + (await drops('kernel_dropped')) === datagrams,
  );
});
