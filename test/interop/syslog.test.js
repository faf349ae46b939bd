// Syslog and lines against the real Collector, rsyslog, logger and HAProxy.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startReceivers } from '../components/receivers/support.js';
import { httpBackend } from '../support/backends.js';
import { attributes, attributesOf, logs, plain } from '../support/data.js';
import { ANY_PORT, launch, QUICK_RETRY, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { peer, startCollector } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';

const IETF = [
  ...[0, 9, 18, 27, 36, 45, 54, 63, 100, 104, 112, 120, 191].map(
    (pri) => `<${pri}>1 2003-10-11T22:14:15.003Z h app - - - ${pri}`,
  ),
  '<165>1 2003-08-24T05:14:15.000003-07:00 192.0.2.1 myproc 8710 - - %% It is time',
  '<165>1 2003-10-11T22:14:15Z h.example.com evntslog - ID47 [e@32473 iut="3" src="App"][p@32473 class="high"] text',
  '<165>1 2003-10-11T22:14:15Z h a - - [e@1 a="q\\"b\\\\s\\]" empty="" u="é"][bare]',
  '<165>1 2003-10-11T22:14:15Z h a - - [a b="1"] [c d="2"] after a space',
  '<13>1 2003-10-11T22:14:15Z - - - - -',
  '<13>1 2003-10-11T22:14:15Z - - - - - only text',
  '<13>12 2003-10-11T22:14:15+05:30 h: a: p: m: - x',
  '<13>1 2003-10-11T22:14:15Z h a k=v x,y -  two spaces é 😀',
];
const today = new Date()
  .toUTCString()
  .replace(/^\S+ (\d+) (\S+).*/, (_, day, month) => `${month} ${day.replace(/^0/, ' ')} 10:11:12`);
const BSD = [
  'host su: failed for lonvick',
  'host.example.com sshd[123]: Accepted key: x',
  '192.0.2.1 postfix/smtpd[9]: connect',
  'host kernel: [  12.5] usb',
  'host app:  two spaces',
  'host app:no space',
  'host no tag at all',
  'host last message repeated 3 times',
  'host app[worker 1]: x',
  'host app[main]: x',
  'host %ASA-6-302013: Built',
  'host CEF:0|V|P|1|100|x|5|src=1',
  'host a=1 b="2: 3"',
  'host 1,2026/06/15 11:57:10,0001',
  '- app: no host',
  'host app: é',
].map((rest) => `<34>${today} ${rest}`);
const TEXT = 'one\r\n  padded  \n\nERR a\n at b\nERR c END\nd; e END\nlast\n';

test("valid messages and lines give exactly the Collector's records", async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'in.log'), TEXT);
  const file = { include: [join(folder, '*.log')], start_at: 'beginning', include_file_path: true };
  const counted = (line) => `${Buffer.byteLength(line)} ${line}`;
  const inputs = {
    'syslog/ietf': [(listen) => ({ protocol: 'rfc5424', tcp: listen }), `${IETF.join('\n')}\n`],
    'syslog/counted': [
      (listen) => ({ protocol: 'rfc5424', enable_octet_counting: true, tcp: listen }),
      IETF.map(counted).join(''),
    ],
    'syslog/bsd': [
      (listen) => ({ protocol: 'rfc3164', location: 'America/New_York', tcp: listen }),
      `${BSD.join('\n')}\n`,
    ],
    'syslog/none': [(listen) => ({ protocol: 'none', tcp: listen }), `${BSD[0]}\nno PRI\n`],
    'syslog/udp': [(listen) => ({ protocol: 'rfc5424', udp: listen }), `${IETF[14]}\nsecond line\n`],
    'udp_log/udp': [(listen) => listen, TEXT],
    'tcp_log/lines': [(listen) => ({ ...listen, attributes: { a: 'b' } }), TEXT],
    'tcp_log/spaces': [
      (listen) => ({ ...listen, preserve_leading_whitespaces: true, preserve_trailing_whitespaces: true }),
      TEXT,
    ],
    'tcp_log/end': [(listen) => ({ ...listen, multiline: { line_end_pattern: 'END$' } }), TEXT],
    'file_log/lines': [
      () => ({
        ...file,
        include_file_record_offset: true,
        include_file_permissions: true,
        include_file_owner_name: true,
      }),
    ],
    'file_log/start': [() => ({ ...file, multiline: { line_start_pattern: '^ERR' } })],
  };
  const udp = createSocket('udp4');
  onTestFinished(() => udp.close());

  async function recordsFrom(start) {
    const backend = await httpBackend();
    const ports = {};
    const receivers = {};
    for (const [id, [keys]] of Object.entries(inputs)) {
      ports[id] = await freePort();
      receivers[id] = { ...keys({ listen_address: `127.0.0.1:${ports[id]}` }), resource: { receiver: id } };
    }
    const exporters = { otlp_http: { endpoint: backend.url, sending_queue: { num_consumers: 1 } } };
    await start(simpleConfig({ receivers, exporters, signals: ['logs'] }));
    for (const [id, [, data]] of Object.entries(inputs)) {
      if (id.endsWith('udp')) udp.send(data, ports[id], '127.0.0.1');
      else if (data) (await openTcp(ports[id])).end(data);
    }
    const of = (id) =>
      backend.items
        .filter((item) => attributesOf(item.resource).receiver === id)
        .map((item) => ({
          // Only the Collector leaves the count of a frame in the body.
          body:
            start === startCollector && id === 'syslog/counted'
              ? plain(item.body).replace(/^\d+ /, '')
              : plain(item.body),
          time: item.timeUnixNano,
          severity: [item.severityNumber, item.severityText],
          keys: attributesOf(item),
        }));
    return () => Object.fromEntries(Object.keys(inputs).map((id) => [id, of(id)]));
  }

  const [theirs, ours] = await Promise.all([recordsFrom(startCollector), recordsFrom(startGateway)]);
  const lastLines = {
    'syslog/ietf': '😀',
    'syslog/counted': '😀',
    'syslog/bsd': 'é',
    'syslog/none': 'PRI',
    'syslog/udp': 'line',
  };
  const isWhole = (all) =>
    Object.entries(all).every(([id, records]) =>
      records
        .at(-1)
        ?.body.trim()
        .endsWith(lastLines[id] ?? 'last'),
    );
  await until(
    () => isWhole(theirs()) && isWhole(ours()),
    () => JSON.stringify([theirs(), ours()]),
  );
  expect(ours()).toEqual(theirs());
});

async function accepts(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => socket.destroy(),
    () => false,
  );
}

async function startPeer(name, args, config, port) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'config'), config(folder));
  const run = launch(peer(name), [...args, '-f', join(folder, 'config')], { cwd: folder });
  await until(
    () => accepts(port),
    () => `${name} to start:\n${run.stderr}`,
  );
  return folder;
}

const startRsyslog = (config, port) => startPeer('rsyslogd', ['-n', '-iNONE'], config, port);

test('rsyslog sends to us in each format and framing, logger too, and HAProxy names the client', async () => {
  const listen = { listen_address: ANY_PORT };
  const { gateway, from } = await startReceivers({
    syslog: { tcp: listen, udp: listen },
    'syslog/proxy': {
      tcp: { ...listen, add_attributes: true, resolve_names: false, proxy_protocol: { trusted_peers: ['127.0.0.1'] } },
    },
  });
  const [tcp, udp] = ['tcp', 'udp'].map((transport) => gateway.port(transport, 'syslog'));
  const port = await freePort();
  const ways = [
    `port="${udp}" protocol="udp"`,
    `port="${tcp}" protocol="tcp"`,
    `port="${tcp}" protocol="tcp" TCP_Framing="octet-counted"`,
    `port="${tcp}" protocol="tcp" TCP_FrameDelimiter="0"`,
  ];
  const actions = ['TraditionalForwardFormat', 'ForwardFormat', 'SyslogProtocol23Format'].flatMap((format) =>
    ways.map((way) => `action(type="omfwd" target="127.0.0.1" ${way} template="RSYSLOG_${format}")`),
  );
  await startRsyslog(
    () =>
      `module(load="imptcp")\ninput(type="imptcp" address="127.0.0.1" port="${port}" ruleset="out")\nruleset(name="out") {\n${actions.join('\n')}\n}\n`,
    port,
  );
  const now = new Date();
  (await openTcp(port)).end(`<165>1 ${now.toISOString()} web1 shop 42 - - paid 5 €\n`);
  const relayed = await from('syslog', actions.length);
  expect(relayed).toHaveLength(actions.length);
  for (const { keys, timeUnixNano } of relayed) {
    expect(keys).toMatchObject({
      priority: 165,
      hostname: 'web1',
      appname: 'shop',
      proc_id: '42',
      message: 'paid 5 €',
    });
    expect(Math.floor(Number(BigInt(timeUnixNano) / 1_000_000n) / 1000)).toBe(Math.floor(now / 1000));
  }

  const options = ['--rfc3164', '--rfc5424'].flatMap((format) =>
    [
      ['-d', '-P', udp],
      ['-T', '-P', tcp],
      ['-T', '--octet-count', '-P', tcp],
    ].map((way) => [format, ...way.map(String)]),
  );
  for (const args of options)
    expect(
      await launch(peer('logger'), [...args, '-n', '127.0.0.1', '-t', 'till', '--id=7', '-p', 'local3.err', 'it broke'])
        .exited,
    ).toBe(0);
  for (const { keys, severityText } of (await from('syslog', actions.length + options.length)).slice(actions.length))
    expect({ ...keys, severityText }).toMatchObject({
      facility: 19,
      severityText: 'err',
      appname: 'till',
      proc_id: '7',
      message: 'it broke',
    });

  const fronts = [await freePort(), await freePort()];
  const balance = (front, index) =>
    `listen v${index}\n bind 127.0.0.1:${front}\n server s ${gateway.address('tcp', 'syslog/proxy')} ${['send-proxy', 'send-proxy-v2 proxy-v2-options crc32c'][index]}\n`;
  await startPeer(
    'haproxy',
    ['-db'],
    () =>
      `global\n maxconn 100\ndefaults\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n${fronts.map(balance).join('')}`,
    fronts[1],
  );
  for (const [index, front] of fronts.entries()) {
    const client = await openTcp(front);
    const expected = { message: 'hello', 'net.peer.port': String(client.localPort), 'net.host.port': String(front) };
    client.end('<13>hello\n');
    expect((await from('syslog/proxy', index + 1))[index].keys).toMatchObject(expected);
  }
});

test('rsyslog reads our output in each format and framing', async () => {
  const port = await freePort();
  const fields = '%pri%|%timereported:::date-rfc3164%|%hostname%|%app-name%|%procid%|%structured-data%|%msg%\\n';
  const folder = await startRsyslog(
    (at) => `module(load="imudp")\nmodule(load="imptcp")
input(type="imudp" address="127.0.0.1" port="${port}" ruleset="in")
input(type="imptcp" address="127.0.0.1" port="${port}" ruleset="in")
template(name="fields" type="string" string="${fields}")
ruleset(name="in") { action(type="omfile" file="${at}/out" template="fields") }\n`,
    port,
  );
  const ways = { lf: {}, counted: { enable_octet_counting: true }, udp: { network: 'udp' } };
  const exporters = Object.fromEntries(
    ['rfc5424', 'rfc3164'].flatMap((protocol) =>
      Object.entries(ways).map(([name, keys]) => [
        `syslog/${protocol}${name}`,
        { endpoint: '127.0.0.1', port, protocol, tls: { insecure: true }, retry_on_failure: QUICK_RETRY, ...keys },
      ]),
    ),
  );
  const gateway = await startGateway(simpleConfig({ exporters, signals: ['logs'] }));
  const map = (values) => ({ kvlistValue: { values } });
  const data = { key: 'structured_data', value: map([{ key: 'e@1', value: map(attributes({ k: 'a"]\\' })) }]) };
  const record = {
    timeUnixNano: '1780300810000000000',
    severityNumber: 13,
    body: { stringValue: 'é\n<0>1 forged' },
    attributes: [...attributes({ hostname: 'web 1', proc_id: '42' }), data],
  };
  await post(gateway, 'logs', logs([record]));
  const out = join(folder, 'out');
  const read = () => (existsSync(out) ? readFileSync(out, 'utf8').split('\n').slice(0, -1) : []);
  await until(() => read().length >= 6);

  const heads = ['164|Jun  1 08:00:10|web_1|shop|42|[e@1 k="a\\"\\]\\\\"]|', '164|Jun  1 08:00:10|web_1|shop|-|-| '];
  // #012 is how rsyslog shows a line feed that it read within a counted frame.
  expect(read().sort()).toEqual(
    heads.flatMap((head) => ['\\n', '\\n', '#012'].map((end) => `${head}é${end}<0>1 forged`)).sort(),
  );
});
