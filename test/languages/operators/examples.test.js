import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { grpcBackend } from '../../support/backends.js';
import { attributes, attributesOf } from '../../support/data.js';
import { ANY_PORT, simpleConfig, startGateway } from '../../support/gateway.js';
import { openTcp } from '../../support/send.js';
import { run } from './support.js';

const MIXED = parse(String.raw`
- type: regex_parser
  regex: (?P<timestamp>^\d{4}-\d{2}-\d{2}T\d{2}:\d{2}:\d{2}\.\d{3}-\d{4}) (?P<severity>\w+) (?P<filename>[\w\/\.\:\-]+) (?P<message>[^\{]*) (?P<details>.*)
  timestamp: { layout: "%Y-%m-%dT%H:%M:%S.%f%z", parse_from: attributes.timestamp }
  severity: { parse_from: attributes.severity }
- { type: json_parser, parse_from: attributes.details, parse_to: attributes.details }
- type: regex_parser
  regex: \/var\/log\/(?P<servicename>.*)\/\d+\.log
  parse_from: attributes["log.file.path"]
- type: move
  from: attributes.servicename
  to: resource["service.name"]
`);

test('text mixed with JSON is parsed, an error costs no record, and a stop passes on what is held', async () => {
  const details = {
    name: 'name-service',
    function: 'main',
    'featureflag.allow-future': true,
    'name-format': 'lowercase',
  };
  const message = 'Listening on http://localhost:8000/name';
  const line = `2024-03-19T14:49:51.998-0600 info name-service/main.go:212 ${message} ${JSON.stringify(details)}`;
  const join = { type: 'recombine', combine_field: 'body', is_first_entry: 'body matches "^\\\\S"' };
  const backend = await grpcBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers: {
        tcp_log: {
          listen_address: ANY_PORT,
          preserve_leading_whitespaces: true,
          attributes: { 'log.file.path': '/var/log/EXPR(env("SERVICE"))/0.log' },
          operators: [{ ...join, force_flush_period: '1h' }, ...MIXED],
        },
      },
      exporters: { otlp: { endpoint: backend.address, tls: { insecure: true } } },
      signals: ['logs'],
    }),
    { env: { SERVICE: 'name-service' } },
  );
  (await openTcp(gateway.port('tcp'))).write(`${line}\npanic\n  at main\n`);
  const [record] = await backend.received(1);
  expect(record).toMatchObject({ timeUnixNano: '1710881391998000000', severityNumber: 9, severityText: 'info' });
  expect(attributesOf(record)).toMatchObject({ message, details, 'log.file.path': '/var/log/name-service/0.log' });
  expect(attributesOf(record.resource)).toEqual({ 'service.name': 'name-service' });

  expect(await gateway.stop()).toBe(0);
  expect(backend.bodies).toEqual([line, 'panic\n  at main']);
  expect(await gateway.logged(/does not match/)).toMatchObject({ level: 'warn', operator: 'regex_parser' });
});

test('an NGINX access log and a JSON log give their fields and times', () => {
  const regex = String.raw`(?P<remote>[^ ]*) - - \[(?P<time>[^\]]*)\] "(?P<method>\S+)(?: +(?P<path>[^ ]*) +\S*)?" (?P<status>\d+) (?P<size>\d+) "(?P<referer>[^"]*)" "(?P<agent>[^"]*)"`;
  const [access] = run(
    [{ type: 'regex_parser', regex, timestamp: { parse_from: 'attributes.time', layout: '%d/%b/%Y:%H:%M:%S %z' } }],
    ['10.0.0.7 - - [19/Mar/2024:14:49:51 -0600] "GET /cart HTTP/1.1" 200 612 "-" "curl/8.5"'],
  );
  expect(access.attributes).toMatchObject({ remote: '10.0.0.7', method: 'GET', path: '/cart', agent: 'curl/8.5' });
  expect(access.timeUnixNano).toBe('1710881391000000000');

  const timestamp = { parse_from: 'attributes.time', layout: '%Y-%m-%d %H:%M:%S', location: 'UTC' };
  const [json] = run([{ type: 'json_parser', timestamp }], ['{"time":"2024-03-19 20:49:51","ok":true}']);
  expect(json).toMatchObject({ timeUnixNano: '1710881391000000000', attributes: { ok: true } });
});

const REQUEST = '681e6fc4-3314-4ccc-933e-4f9c9f0efd24';

test.each([
  [
    'message',
    'https://dev:secret@google.com/app?user_id=2&token=001',
    { host: 'google.com', path: '/app', query: { user_id: ['2'], token: ['001'] }, scheme: 'https', user: 'dev' },
  ],
  ['message', '/app?user=admin', { path: '/app', query: { user: ['admin'] } }],
  ['query', `?request=${REQUEST}&env=stage&env=dev`, { query: { env: ['stage', 'dev'], request: [REQUEST] } }],
])("uri_parser replaces the body's %s, %s, with its parts", (key, uri, parts) => {
  const record = { body: { kvlistValue: { values: attributes({ [key]: uri }) } } };
  expect(run([{ type: 'uri_parser', parse_from: key }], [record])[0].body).toEqual(parts);
  expect(run([{ type: 'uri_parser', parse_from: `body.${key}` }], [record])[0].attributes).toEqual(parts);
  const preserving = { type: 'uri_parser', parse_from: key, preserve_to: 'attributes.raw' };
  expect(run([preserving], [record])[0].attributes).toEqual({ raw: uri });
});
