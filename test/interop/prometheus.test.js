import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { packageRoot } from '../../dist/src/base/package-root.js';
import { grpcBackend } from '../support/backends.js';
import { gauge, logs, spans } from '../support/data.js';
import { ANY_PORT, launch, OTLP, STORAGE, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { peer, startCollector } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';

const RULES = join(packageRoot, 'examples/monitoring/alerts.yml');
const DASHBOARD = join(packageRoot, 'examples/monitoring/dashboard.json');

const promtool = (args, input) => spawnSync(peer('promtool'), args, { input, encoding: 'utf8' });

test('promtool accepts the rules, and they fire when they should', () => {
  expect(promtool(['check', 'rules', RULES])).toMatchObject({ status: 0 });
  expect(promtool(['test', 'rules', join(packageRoot, 'test/fixtures/alerts-test.yml')])).toMatchObject({ status: 0 });
});

test('a queue that is full of parked data raises the alerts on both, and so does a discard', () => {
  const series = (name, values, more = '') => ({ series: `${name}{exporter="out",data_type="logs"${more}}`, values });
  const firing = ['SluiceDataDiscarded', 'SluiceDataParked', 'SluiceQueueFilling'];
  const input_series = [
    series('otelcol_exporter_queue_size', '1x20'),
    series('otelcol_exporter_queue_capacity', '1000x20'),
    series('sluice_queue_bytes', '900x20'),
    series('sluice_queue_capacity_bytes', '1000x20'),
    series('sluice_parked_items', '9x20'),
    series('sluice_queue_discarded_items', '0+1x20', ',reason="max_age"'),
  ];
  const [fill] = JSON.parse(readFileSync(DASHBOARD, 'utf8')).panels.find(({ title }) =>
    /^Queue in use/.test(title),
  ).targets;
  const promql_expr_test = [
    {
      expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
      eval_time: '15m',
      exp_samples: firing.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
    },
    {
      expr: fill.expr.replaceAll('$instance', '.*'),
      eval_time: '15m',
      exp_samples: [{ labels: '{exporter="out",data_type="logs"}', value: 0.9 }],
    },
  ];
  const path = join(scratchFolder(), 'test.yml');
  writeFileSync(path, stringify({ rule_files: [RULES], tests: [{ interval: '1m', input_series, promql_expr_test }] }));
  expect(promtool(['test', 'rules', path])).toMatchObject({ status: 0, stderr: '' });
});

test('Prometheus scrapes the gateway, and every query of the dashboard and the rules finds its series', async () => {
  const backend = await grpcBackend();
  const gateway = await startGateway(
    simpleConfig({
      extensions: STORAGE,
      receivers: { otlp: OTLP, udp_log: { listen_address: ANY_PORT } },
      processors: { filter: { logs: { log_record: ['body == "noise"'] } } },
      exporters: {
        load_balancing: {
          protocol: { otlp: { tls: { insecure: true } } },
          resolver: { static: { hostnames: [backend.address] } },
          sending_queue: { storage: 'file_storage' },
        },
      },
      service: {
        pipelines: Object.fromEntries(
          ['logs', 'traces', 'metrics'].map((signal) => [
            signal,
            {
              receivers: signal === 'logs' ? ['otlp', 'udp_log'] : ['otlp'],
              processors: ['filter'],
              exporters: ['load_balancing'],
            },
          ]),
        ),
      },
    }),
  );
  for (const [signal, data] of Object.entries({ logs: logs(['a', 'b']), traces: spans([1]), metrics: gauge('g', [1]) }))
    await post(gateway, signal, data);

  const [folder, address] = [scratchFolder(), `127.0.0.1:${await freePort()}`];
  const targets = [(await gateway.logged(/Serving metrics/)).address];
  const config = {
    global: { scrape_interval: '1s' },
    rule_files: [RULES],
    scrape_configs: [{ job_name: 'sluice', static_configs: [{ targets }] }],
  };
  writeFileSync(join(folder, 'prometheus.yml'), stringify(config));
  const run = launch(
    peer('prometheus'),
    ['--config.file=prometheus.yml', `--web.listen-address=${address}`, '--storage.tsdb.path=data'],
    { cwd: folder },
  );
  const query = (text) =>
    fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query: text })}`)
      .then(async (response) => (await response.json()).data.result)
      .catch(() => []);
  await until(
    async () => (await query('count_over_time(sluice_ingress_in_flight_bytes[1m]) > 2')).length > 0,
    () => run.stderr,
  );
  // A scrape that is late on a loaded machine hides every series until the next.
  await until(async () => (await query('sum(otelcol_receiver_accepted_log_records)'))[0]?.value[1] === '2');

  const panels = JSON.parse(readFileSync(DASHBOARD, 'utf8')).panels.flatMap((panel) => panel.targets);
  const rules = parse(readFileSync(RULES, 'utf8')).groups.flatMap((group) => group.rules);
  const queries = [
    ...panels.map(({ expr }) => expr.replaceAll('$instance', '.+').replaceAll('$__rate_interval', '1m')),
    ...new Set(rules.flatMap(({ expr }) => expr.match(/\b(otelcol|sluice)_\w+/g) ?? [])),
  ];
  // It appears with the first loss, which its rule allows for.
  for (const text of queries.filter((each) => each !== 'sluice_ingress_lost_bytes'))
    await until(
      async () => (await query(text)).length > 0,
      () => text,
    );

  // The linter wants _total and help everywhere, which is not the Collector's way; anything else is ours to mend.
  const { stderr } = promtool(['check', 'metrics'], await gateway.scrape());
  expect(stderr.split('\n').filter((line) => line && !/"_total" suffix|no help text/.test(line))).toEqual([]);
});

test("the Collector takes the gateway's metrics by OTLP", async () => {
  const [backend, endpoint] = [await grpcBackend(), `127.0.0.1:${await freePort()}`];
  await startCollector(
    simpleConfig({
      signals: ['metrics'],
      receivers: { otlp: { protocols: { grpc: { endpoint } } } },
      exporters: { otlp_grpc: { endpoint: backend.address, tls: { insecure: true } } },
    }),
  );
  const readers = [
    { periodic: { interval: 200, exporter: { otlp: { protocol: 'grpc', endpoint: `http://${endpoint}` } } } },
  ];
  const gateway = await startGateway(
    simpleConfig({ exporters: { nop: {} }, service: { telemetry: { metrics: { readers } } } }),
  );
  await post(gateway, 'logs', logs(['a']));
  await until(() =>
    backend.items.some(({ metric, count }) => metric.name === 'sluice_ack_duration_seconds' && Number(count) === 1),
  );
});
