// Two Logstash pipelines as Collector configs: one for an access log, and one for lines of JSON.
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { attributesOf, plain } from '../../support/data.js';
import { STORAGE, scratchFolder, startGateway } from '../../support/gateway.js';

const { raw } = String;
const ACCESS = '2024-09-20T08:33:27: user frank accessed from 89.66.167.22:10592 path /blog with error 404';
const LOGIN = JSON.stringify({
  log_level: 'INFO',
  message: 'User login successful',
  service: 'auth-service',
  timestamp: '2024-10-11 12:34:56.123 +0100',
  user: { id: 'A1230', name: 'john_doe' },
});

const file = (path, dataset, keys) => ({
  include: [path],
  start_at: 'beginning',
  storage: 'file_storage',
  operators: [
    { type: 'copy', from: 'body', to: "attributes['event.original']" },
    ...Object.entries({ type: 'logs', dataset, namespace: 'default' }).map(([key, value]) => ({
      type: 'add',
      field: `attributes["data_stream.${key}"]`,
      value,
    })),
  ],
  ...keys,
});
const group = (statements, conditions) => ({ log_statements: [{ context: 'log', statements, conditions }] });
const describing = (text, where) => `set(attributes["http.status.code_description"], "${text}") where ${where}`;
const DESCRIPTIONS = { 200: 'OK', 403: 'Permission Denied', 404: 'Not Found', 500: 'Server Error' };
const GROK =
  '%{TIMESTAMP_ISO8601:date}: user %{WORD:user.name} accessed from %{IP:client.ip}:%{NUMBER:client.port:int} path %{URIPATH:url.path} with error %{NUMBER:http.status.code}';

async function run(receiver, processors, lines, count) {
  const [folder, backend] = [scratchFolder(), await httpBackend()];
  writeFileSync(join(folder, receiver.include[0]), `${lines.join('\n')}\n`);
  const detection = {
    detectors: ['system'],
    system: { hostname_sources: ['os'], resource_attributes: { 'os.type': { enabled: false } } },
  };
  const all = { 'resourcedetection/system': detection, ...processors };
  const config = {
    receivers: { filelog: receiver },
    extensions: STORAGE,
    processors: all,
    exporters: { otlphttp: { endpoint: `http://${backend.address}` } },
    service: {
      extensions: ['file_storage'],
      pipelines: { logs: { receivers: ['filelog'], processors: Object.keys(all), exporters: ['otlphttp'] } },
    },
  };
  await startGateway(config, { folder, env: { TZ: 'UTC' } });
  return (await backend.received(count)).map((log) => ({
    time: new Date(Number(BigInt(log.timeUnixNano) / 1_000_000n)).toISOString(),
    severity: log.severityText,
    body: plain(log.body),
    ...attributesOf(log.resource),
    ...attributesOf(log),
  }));
}

test('an access log is parsed by grok, filtered, dated and described', async () => {
  const records = await run(
    file('access.log', 'access_log_otel', { include_file_name: false, include_file_path: true }),
    {
      'transform/grok': group([
        `merge_maps(attributes, ExtractGrokPatterns(attributes["event.original"], "${GROK}", true), "insert")`,
      ]),
      'filter/exclude_system_user': {
        error_mode: 'ignore',
        logs: { log_record: ['attributes["user.name"] == "SYSTEM"'] },
      },
      'transform/parse_date': group(
        ['set(time, Time(attributes["date"], "%Y-%m-%dT%H:%M:%S"))', 'delete_key(attributes, "date")'],
        ['attributes["date"] != nil'],
      ),
      'transform/translate_status_code': group(
        [
          ...Object.entries(DESCRIPTIONS).map(([code, text]) =>
            describing(text, `attributes["http.status.code"] == "${code}"`),
          ),
          describing('Unknown Error', 'attributes["http.status.code_description"] == nil'),
        ],
        ['attributes["http.status.code"] != nil'],
      ),
    },
    [ACCESS, ACCESS.replace('frank', 'SYSTEM'), ACCESS.replace('404', '418')],
    2,
  );
  expect(records).toEqual([
    {
      time: '2024-09-20T08:33:27.000Z',
      body: ACCESS,
      'client.ip': '89.66.167.22',
      'client.port': 10592,
      'data_stream.dataset': 'access_log_otel',
      'data_stream.namespace': 'default',
      'data_stream.type': 'logs',
      'event.original': ACCESS,
      'host.name': hostname(),
      'http.status.code': '404',
      'http.status.code_description': 'Not Found',
      'log.file.path': expect.stringMatching(/access\.log$/),
      'url.path': '/blog',
      'user.name': 'frank',
    },
    expect.objectContaining({ 'user.name': 'frank', 'http.status.code_description': 'Unknown Error' }),
  ]);
});

test('a line of JSON gives its time, message, severity and renamed fields', async () => {
  const records = await run(
    file('json.log', 'otel', { retry_on_failure: { enabled: true } }),
    {
      'transform/json_parse': group(
        ['merge_maps(attributes, ParseJSON(body), "upsert")'],
        [raw`IsMatch(body, "^\\{")`],
      ),
      'transform/parse_date': group(
        ['set(time, Time(attributes["timestamp"], "%Y-%m-%d %H:%M:%S.%L %z"))', 'delete_key(attributes, "timestamp")'],
        ['attributes["timestamp"] != nil'],
      ),
      'transform/override_message_field': group([
        'set(body, attributes["message"])',
        'delete_key(attributes, "message")',
      ]),
      'transform/set_log_severity': group(['set(severity_text, attributes["log_level"])']),
      'attributes/rename_attributes': {
        actions: [
          { key: 'service.name', from_attribute: 'service', action: 'insert' },
          { key: 'service', action: 'delete' },
          { key: 'log_level', action: 'delete' },
        ],
      },
    },
    [LOGIN],
    1,
  );
  expect(records).toEqual([
    {
      time: '2024-10-11T11:34:56.123Z',
      severity: 'INFO',
      body: 'User login successful',
      'data_stream.dataset': 'otel',
      'data_stream.namespace': 'default',
      'data_stream.type': 'logs',
      'event.original': LOGIN,
      'host.name': hostname(),
      'log.file.name': 'json.log',
      'service.name': 'auth-service',
      user: { id: 'A1230', name: 'john_doe' },
    },
  ]);
});
