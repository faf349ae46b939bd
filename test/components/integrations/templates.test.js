// The shipped templates, on lines written after each product's documented format.
import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { attributesOf, logs, plain } from '../../support/data.js';
import { ANY_PORT, OTLP, scratchFolder, simpleConfig, startGateway } from '../../support/gateway.js';
import { openTcp, post } from '../../support/send.js';
import { CASES } from './cases.js';

const summary = (record) => ({
  ...attributesOf(record),
  event: record.eventName || undefined,
  severity: record.severityNumber || undefined,
  time: new Date(Number(BigInt(record.timeUnixNano ?? 0) / 1_000_000n)).toISOString(),
});

test('each template parses its lines, and passes on whole what it does not know', async () => {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  const text = (name) => CASES[name].map(([line]) => `${line}\n`).join('');
  for (const name of ['access', 'error']) writeFileSync(join(folder, `${name}.log`), text(name));
  const files = { access_paths: 'access.log', error_paths: ['error.log'], start_at: 'beginning' };
  const devices = ['haproxy', 'cisco_asa', 'fortigate', 'cef'];
  const config = simpleConfig({
    receivers: {
      'integration/nginx': { name: 'nginx', parameters: { ...files, location: 'Europe/Berlin' } },
      ...Object.fromEntries(
        devices.map((name) => [`integration/${name}`, { name, parameters: { listen_address: ANY_PORT } }]),
      ),
    },
    exporters: { otlp_http: { endpoint: `http://${backend.address}` } },
    signals: ['logs'],
    service: { sharding: { workers: 1 } },
  });
  config.receivers.otlp = OTLP;
  config.processors.integration = { name: 'cef' };
  config.service.pipelines['logs/relayed'] = {
    receivers: ['otlp'],
    processors: ['integration'],
    exporters: ['otlp_http'],
  };
  const gateway = await startGateway(config, { folder });

  for (const name of devices) (await openTcp(gateway.port('tcp', `integration/${name}/syslog/tcp`))).end(text(name));
  const [datagram, relayed] = ['CEF:0|by|udp|1|2|n|1|', 'CEF:0|by|otlp|1|2|n|1|'];
  const socket = createSocket('udp4');
  onTestFinished(() => socket.close());
  socket.send(datagram, gateway.port('udp', 'integration/cef/syslog/udp'), '127.0.0.1');
  await post(gateway, 'logs', logs([relayed]));

  const cases = [
    ...Object.values(CASES).flat(),
    [datagram, { 'cef.device_product': 'udp' }],
    [relayed, { 'cef.device_product': 'otlp' }],
  ];
  const records = await backend.received(cases.length);
  for (const [line, wanted] of cases) {
    const record = records.find(({ body }) => plain(body) === line);
    const found = summary(record ?? {});
    expect.soft(record, line).toBeDefined();
    expect.soft(Object.fromEntries(Object.keys(wanted).map((key) => [key, found[key]])), line).toEqual(wanted);
  }
  expect(gateway.logs.filter(({ level, id }) => level !== 'info' && id?.includes('/transform'))).toEqual([]);
});
