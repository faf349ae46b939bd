// The requests that are hardest to encode, and the exporters to send them through, with backends that discard all.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { kafkaBroker } from '../components/lifecycle/kafka-broker.js';
import { STORAGE, simpleConfig, startGateway, sumOf } from '../support/gateway.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';
import { field, logsRequest, repeated, stringPair } from '../support/wire.js';

const record = (...fields) => field(2, ...fields);
const body = (text) => field(5, field(1, text));
const joined = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(index)));
const traced = (index) => record(field(9, String(index).padStart(16, '0')));
const bigResource = (bytes) => field(1, stringPair('service.name', 'x'.repeat(bytes)));

function millionAttributes() {
  const one = field(6, stringPair('000000', 'v'));
  const all = repeated(one, 1e6);
  for (let i = 0; i < 1e6; i++) all.latin1Write(String(i).padStart(6, '0'), i * one.length + 4);
  return all;
}

export const REQUESTS = {
  'a million records': { items: 1e6, make: () => logsRequest(repeated(record(body('fourteen bytes')), 1e6)) },
  '5 million empty records': { items: 5e6, make: () => logsRequest(repeated(record(), 5e6)) },
  'a million resources': { items: 1e6, make: () => repeated(logsRequest(record()), 1e6) },
  'many resources of many traces': {
    items: 7e5,
    make: () =>
      repeated(
        joined(100, (index) => logsRequest(traced(index))),
        7000,
      ),
  },
  'a resource of 15 MB': { items: 100, make: () => logsRequest(joined(100, traced), bigResource(15e6)) },
  'one record among 5 million empty scopes': {
    items: 1,
    make: () => field(1, field(1, bigResource(1e5)), repeated(field(2), 5e6), field(2, record())),
  },
  'a resource of 100 KB': {
    items: 1e4,

    make: () => logsRequest(joined(1e4, traced), bigResource(1e5)),
  },
  'a resource of 1 MB': { items: 1e4, make: () => logsRequest(joined(1e4, traced), bigResource(1e6)) },
  'a record with a million attributes': { items: 1, make: () => logsRequest(record(millionAttributes())) },
  'records with 50,000 attributes': {
    items: 100,
    make: () => logsRequest(repeated(record(repeated(field(6), 5e4)), 100)),
  },
  'a long key around many values': {
    items: 1,
    make() {
      const map = field(
        6,
        joined(1e4, (index) => field(1, stringPair(String(index), 'v'))),
      );
      return logsRequest(record(field(6, field(1, 'k'.repeat(1e5)), field(2, map))));
    },
  },
  'records of control characters': {
    items: 190,
    make: () => logsRequest(repeated(record(body('\x01'.repeat(1e5))), 190)),
  },
  'large records of control characters': {
    items: 10,
    make: () => logsRequest(repeated(record(body('\x01'.repeat(1.9e6))), 10)),
  },
  'one record of control characters': { items: 1, make: () => logsRequest(record(body('\x01'.repeat(19e6)))) },
  'one record of 11 MB': { items: 1, make: () => logsRequest(record(body('x'.repeat(11e6)))) },
  'one record of 19 MB': { items: 1, make: () => logsRequest(record(body('x'.repeat(19e6)))) },
  'a histogram with a million buckets': {
    signal: 'metrics',
    items: 1,
    make() {
      const point = field(1, field(6, Buffer.alloc(8e6 + 8, 1)), field(7, Buffer.alloc(8e6, 0x40)));
      return logsRequest(record(field(1, 'latency'), field(9, point)));
    },
  },
};

async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

const httpUrl = async (delayMs) => {
  const serve = (request, response) =>
    request
      .resume()
      .on('end', () => setTimeout(() => response.end(request.method === 'PUT' ? '' : '{"errors":false}'), delayMs));
  return `http://127.0.0.1:${await listen(createServer(serve))}`;
};

async function grpcAddress(delayMs) {
  const headers = { ':status': 200, 'grpc-status': 0 };
  const server = createHttp2Server({ maxSessionMemory: 100 }).on('stream', (stream) => {
    const answer = () => stream.destroyed || stream.respond(headers, { endStream: true });
    stream
      .resume()
      .on('end', () => setTimeout(answer, delayMs))
      .on('error', () => {});
  });
  return `127.0.0.1:${await listen(server)}`;
}

const QUEUED = { sending_queue: { storage: 'file_storage' }, timeout: '60s' };
const PLAIN = { tls: { insecure: true } };
const otlpHttp = (more) => async (ms) => ({ otlp_http: { endpoint: await httpUrl(ms), ...QUEUED, ...more } });
const elastic = (mode, more) => async (ms) => ({
  elasticsearch: { endpoint: await httpUrl(ms), mapping: { mode }, flush: { interval: '10ms' }, ...QUEUED, ...more },
});
const s3 = (more) => async (ms) => {
  const s3uploader = { endpoint: await httpUrl(ms), s3_bucket: 'b', s3_force_path_style: true };
  return { awss3: { s3uploader: { ...s3uploader, access_key: 'id', secret_key: 'key' }, ...QUEUED, ...more } };
};
const kafka = (more) => async () => ({ kafka: { brokers: [`127.0.0.1:${await kafkaBroker()}`], ...QUEUED, ...more } });

/** Each gives the `exporters` section, for a backend that answers after so many milliseconds. */
export const EXPORTERS = {
  'OTLP as zstd': otlpHttp({ compression: 'zstd' }),
  'OTLP as snappy': otlpHttp({ compression: 'snappy' }),
  'OTLP in batches': otlpHttp({
    sending_queue: { storage: 'file_storage', batch: { min_size: 8192, max_size: 8192 } },
  }),
  'OTLP/JSON': otlpHttp({ encoding: 'json', compression: 'none' }),
  'OTLP/JSON as gzip': otlpHttp({ encoding: 'json' }),
  'OTLP/JSON as zstd': otlpHttp({ encoding: 'json', compression: 'zstd' }),
  load_balancing: async (ms) => ({
    load_balancing: {
      protocol: { otlp: PLAIN },
      routing_key: 'traceID',
      resolver: { static: { hostnames: await Promise.all(Array.from({ length: 8 }, () => grpcAddress(ms))) } },
      ...QUEUED,
    },
  }),
  splunk_hec: async (ms) => ({
    splunk_hec: { endpoint: await httpUrl(ms), token: 'token', disable_compression: true, ...QUEUED },
  }),
  elasticsearch: elastic('otel', { compression: 'none' }),
  'elasticsearch as ECS': elastic('ecs'),
  awss3: s3(),
  'awss3 by prefix': s3({ marshaler: 'body', resource_attrs_to_s3: { s3_prefix: 'team' } }),
  kafka: kafka({ logs: { encoding: 'otlp_json' } }),
  'kafka by trace': kafka({ partition_logs_by_trace_id: true }),
  syslog: async () => {
    const port = await listen(createTcpServer((socket) => socket.resume()));
    return { syslog: { endpoint: '127.0.0.1', port, ...PLAIN, ...QUEUED } };
  },
  file: async () => ({ file: { path: '/dev/null' } }),
  'file as JSON logs': async () => ({ file: { path: '/dev/null', encoding: 'json_log_encoding' } }),
  debug: async () => ({ debug: { verbosity: 'detailed', use_internal_logger: false } }),
  plugin: async () => ({ reads_json: QUEUED }),
};

const PLUGIN = fileURLToPath(new URL('./reads-json.mjs', import.meta.url));

export async function gatewayTo(exporter, { delayMs = 100, signal = 'logs', env } = {}) {
  const exporters = await EXPORTERS[exporter](delayMs);
  const extensions = { ...STORAGE, json_log_encoding: { mode: 'body_with_inline_attributes' } };
  const service = exporter === 'plugin' ? { plugins: [PLUGIN] } : {};
  const gateway = await startGateway(simpleConfig({ exporters, extensions, signals: [signal], service }), { env });
  // What the debug exporter prints is not kept.
  gateway.run.child.stdout.removeAllListeners('data').resume();
  return gateway;
}

/** How many items were sent, and how many were given up. */
export async function countsOf(gateway) {
  const text = await gateway.scrape();
  const sum = (name) =>
    sumOf(text, `otelcol_exporter_${name}_log_records`) + sumOf(text, `otelcol_exporter_${name}_metric_points`);
  return { sent: sum('sent'), failed: Math.max(sum('send_failed'), sumOf(text, 'sluice_dead_letters_written_items')) };
}

/**
 * Sends the request twice, so that each shard gets one, and waits until `enough` items are settled. Some formats make
 * gigabytes of these requests, so a test cannot always wait for all.
 */
export async function sendTwice(gateway, name, enough = Number.POSITIVE_INFINITY, limitMs = 120_000) {
  const { signal = 'logs', items, make } = REQUESTS[name];
  const [bytes, before] = [make(), await countsOf(gateway)];
  const offer = async () => {
    while ([429, 503].includes((await post(gateway, signal, bytes)).status));
  };
  for (const posted of [offer(), offer()]) posted.catch(() => {});
  return until(
    async () => {
      const now = await countsOf(gateway);
      const [sent, failed] = [now.sent - before.sent, now.failed - before.failed];
      return sent + failed >= Math.min(2 * items, enough) && { sent, failed };
    },
    () => `${name} to be settled:\n${gateway.run.stderr.slice(-2000)}`,
    limitMs,
  );
}
