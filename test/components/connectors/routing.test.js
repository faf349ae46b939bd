import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { create } from '../../../dist/src/components/connectors/routing/connector.js';
import { routingConnector } from '../../../dist/src/components/connectors/routing/definition.js';
import { Ack } from '../../../dist/src/engine/delivery/ack.js';
import { NO_METADATA } from '../../../dist/src/otlp/batch.js';
import { httpBackend } from '../../support/backends.js';
import { attributesOf, gauge, logs, numbered, plain, spans } from '../../support/data.js';
import { ANY_PORT, scratchFolder, sluice, startGateway } from '../../support/gateway.js';
import { fakeContext } from '../../support/in-process.js';
import { encode } from '../../support/proto.js';
import { post } from '../../support/send.js';

const RECEIVERS = { otlp: { protocols: { http: { endpoint: ANY_PORT, include_metadata: true } } } };

/** Each pipeline that a connector names is made, and marks what passes it with its name. */
function routed(connectors, endpoint) {
  const [processors, pipelines] = [{}, {}];
  for (const [id, { table, default_pipelines: rest = [] }] of Object.entries(connectors)) {
    for (const name of [...table.flatMap((route) => route.pipelines), ...rest]) {
      const [signal, label] = name.split('/');
      const mark = () => [`set(resource.attributes["via"], "${label}")`];
      processors[`transform/${label}`] = {
        log_statements: mark(),
        trace_statements: mark(),
        metric_statements: mark(),
      };
      pipelines[name] = { receivers: [id], processors: [`transform/${label}`], exporters: ['otlp_http'] };
      pipelines[`${signal}/in-${id.split('/')[1]}`] = { receivers: ['otlp'], exporters: [id] };
    }
  }
  const exporters = { otlp_http: { endpoint, sending_queue: { enabled: false } } };
  return { receivers: RECEIVERS, connectors, processors, exporters, service: { pipelines } };
}

test('requests, resources, records and points go where the table says', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    routed(
      {
        'routing/logs': {
          default_pipelines: ['logs/rest'],
          table: [
            { condition: 'IsMatch(log.body, "audit")', action: 'copy', pipelines: ['logs/audit'] },
            { context: 'log', condition: 'IsMatch(body, "debug")', pipelines: ['logs/cheap'] },
            { context: 'request', condition: 'request["X-Tenant"] == "acme"', pipelines: ['logs/acme', 'logs/mirror'] },
            {
              statement: 'delete_key(attributes, "service.name") where attributes["service.name"] == "mail"',
              pipelines: ['logs/mail'],
            },
            { condition: 'log.body == "bad" and Int(log.body) > 0', pipelines: ['logs/cheap'] },
          ],
        },
        'routing/traces': {
          match_once: false,
          default_pipelines: ['traces/rest'],
          table: ['one', 'two'].map((name) => ({
            statement: 'route() where attributes["service.name"] == "shop"',
            pipelines: [`traces/${name}`],
          })),
        },
        'routing/metrics': {
          table: [{ context: 'datapoint', condition: 'value_int > 1', pipelines: ['metrics/high'] }],
        },
      },
      `http://${backend.address}`,
    ),
  );
  const send = async (signal, request, headers, status = 200) => {
    backend.requests.length = 0;
    expect((await post(gateway, signal, request, headers)).status).toBe(status);
    const label = (item) => (item.metric ? `${item.metric.name}=${item.asInt}` : (item.name ?? plain(item.body)));
    return backend.items.map((item) => `${attributesOf(item.resource).via}: ${label(item)}`).sort();
  };

  const twoServices = {
    resourceLogs: [logs(['a', 'debug audit', 'audit']), logs(['b', 'debug'], 'mail')].map(
      (each) => each.resourceLogs[0],
    ),
  };
  expect(await send('logs', twoServices)).toEqual([
    'audit: audit',
    'audit: debug audit',
    'cheap: debug',
    'cheap: debug audit',
    'mail: b',
    'rest: a',
    'rest: audit',
  ]);
  const serviceOf = (body) =>
    attributesOf(backend.items.find((item) => plain(item.body) === body).resource)['service.name'];
  expect(['b', 'debug'].map(serviceOf)).toEqual([undefined, 'mail']);
  expect(await send('logs', logs(['a', 'debug']), { 'x-tenant': 'acme' })).toEqual([
    'acme: a',
    'cheap: debug',
    'mirror: a',
  ]);
  expect(await send('logs', logs(['debug', 'bad']), {}, 400)).toEqual([]);
  const many = numbered('x'.repeat(100), 400);
  expect(await send('logs', logs([...many, 'debug']))).toEqual(
    ['cheap: debug', ...many.map((body) => `rest: ${body}`)].sort(),
  );

  expect(await send('traces', spans([1]))).toEqual(['one: span 0', 'two: span 0']);
  expect(await send('traces', spans([1], 'mail'))).toEqual(['rest: span 0']);
  expect(await send('metrics', gauge('load', [1, 2, 0, 3]))).toEqual(['high: load=2', 'high: load=3']);
  await expect.poll(() => gateway.metric('sluice_routing_unrouted_items'), { timeout: 20_000 }).toBe(2);
});

test('a route that cannot work is refused at start-up', async () => {
  const cwd = scratchFolder();
  const route = (keys) => ({ table: [{ pipelines: [`logs/${keys.to}`], ...keys, to: undefined }] });
  const config = routed(
    {
      'routing/a': route({ to: 'a', condition: 'span.name == "x"' }),
      'routing/b': route({ to: 'b', statement: 'route() where attributes["x"] = 1' }),
      'routing/c': route({ to: 'c', context: 'request', condition: 'request["x"] > "1"' }),
      'routing/d': route({ to: 'd' }),
    },
    'http://127.0.0.1:1',
  );
  config.connectors['routing/a'].default_pipelines = ['logs/aa'];
  writeFileSync(join(cwd, 'c.yaml'), stringify(config));
  const { stderr } = await sluice(['validate', '--config', 'c.yaml'], { cwd });
  expect(stderr).toContain('cannot take logs: they cannot be routed in the span context');
  expect(stderr).toContain(
    '"logs/aa" is not a logs pipeline with "routing/a" among its receivers; did you mean "logs/a"?',
  );
  expect(stderr).toContain('at column 31 (= 1): write "=="');
  expect(stderr).toContain('must be request["header"] == "value"');
  expect(stderr).toContain('needs either a condition or a statement');
});

test('a route on headers says once that requests come without them', () => {
  const table = [{ context: 'otelcol', condition: 'otelcol.grpc.metadata["x"][0] == "a"', pipelines: ['logs/a'] }];
  const [context, taken] = [fakeContext(), []];
  const outputs = [{ pipeline: 'logs/a', consume: (batch) => taken.push(batch.metadata) }];
  const connector = create(routingConnector.schema.parse({ table }), context, outputs);
  for (const metadata of [NO_METADATA, { x: 'a' }, NO_METADATA])
    connector.consume({ signal: 'logs', bytes: encode('logs', logs(['a'])), items: 1, metadata, ack: new Ack() });
  expect(taken).toEqual([{ x: 'a' }]);
  expect(context.lines.map(({ message }) => message)).toEqual([expect.stringContaining('set include_metadata')]);
});
