// A sample for each receiver. scenarios.js says what a sample is.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { pack } from 'msgpackr';
import { pod } from '../../../support/kubernetes.js';
import { encode } from '../../../support/proto.js';
import { kafkaBroker } from '../kafka-broker.js';
import {
  AWS_KEYS,
  answering,
  awsServer,
  http,
  kubernetes,
  logsWith,
  postLogs,
  redisServer,
  tcpSender,
  udpSender,
} from '../peers.js';

const ANY_PORT = '127.0.0.1:0';
const JSON_TYPE = { 'content-type': 'application/json' };
const NGINX_PAGE = 'Active connections: 1\nserver accepts handled requests\n 1 1 1\nReading: 0 Writing: 1 Waiting: 0\n';
const SCRAPE_OFTEN = { initial_delay: '0s', collection_interval: '10ms', timeout: '30s' };
const RECOMBINE = [
  { type: 'recombine', combine_field: 'body', is_first_entry: 'body matches "^start"', force_flush_period: '1h' },
];

const line = (text) => `${text}\n`;
const syslogLine = (text) => `<14>1 2026-01-02T03:04:05Z host app - - - ${text}\n`;
const posting = (path, format) => (gateway, text) => http(gateway.port('http'), path, format(text), JSON_TYPE);
const endpoint = async (environment) => `127.0.0.1:${await environment.port()}`;

/** Gives two records. The second ends the first, and stays open itself. */
const holdingLast = (give) => ({
  holds: true,
  async give(gateway, text, run) {
    give(gateway, `start before-${text}\nstart ${text}`);
    await run.arrived(`before-${text}`);
  },
});

const scraping = (arrives) => ({ signal: 'metrics', give() {}, arrives });

export function tailing({ folder }, keys, format = line) {
  const path = join(folder, 'app.log');
  return {
    config: { include: [path], start_at: 'beginning', poll_interval: '5ms', ...keys },
    give: (_, text) => appendFileSync(path, format(text)),
  };
}

/** A bucket whose next object holds the text that was last given. */
async function bucket(environment, format) {
  let latest = 'nothing yet';
  const address = await environment.backend(awsServer(() => format(latest)));
  const give = (_, text) => {
    latest = text;
  };
  return { keys: { ...AWS_KEYS, endpoint: `http://${address}` }, give };
}

export const receivers = {
  awss3: async (environment) => {
    const { keys, give } = await bucket(environment, (text) => JSON.stringify(logsWith(text)));
    const s3downloader = { ...keys, s3_bucket: 'archive' };
    return { config: { starttime: '2025-01-01', endtime: '2025-02-01', s3downloader }, give };
  },
  file_log: {
    'with offsets in a storage': (environment) => ({
      ...tailing(environment, { storage: 'file_storage' }),
      extensions: { file_storage: { directory: environment.directory(), fsync: false } },
    }),
    'with multiline holding a record': (environment) => {
      const multiline = { line_start_pattern: '^start' };
      const { config, give } = tailing(environment, { multiline, force_flush_period: '1h' });
      return { config, ...holdingLast(give) };
    },
    'with recombine holding a record': (environment) => {
      const { config, give } = tailing(environment, { operators: RECOMBINE });
      return { config, ...holdingLast(give) };
    },
  },
  fluent_forward: async (environment) => ({
    config: { endpoint: await endpoint(environment) },
    give: tcpSender((message) => pack(['app', 1, { message }])),
  }),
  http_check: async (environment) => ({
    config: {
      ...SCRAPE_OFTEN,
      targets: [{ endpoint: `http://${await environment.backend(answering('ok'))}`, timeout: '20s' }],
    },
    ...scraping('httpcheck.status'),
  }),
  integration: () => {
    const shop = { receivers: { udp_log: { listen_address: ANY_PORT } }, pipelines: { logs: { receiver: 'udp_log' } } };
    return {
      config: { name: 'shop' },
      extensions: { config_integrations: { integrations: { shop } } },
      give: udpSender(line),
    };
  },
  kafka: async (environment) => {
    const messages = [];
    return {
      config: { brokers: [await environment.backend(() => kafkaBroker(messages))], initial_offset: 'earliest' },
      give: (_, text) => messages.push(Buffer.from(encode('logs', logsWith(text)))),
    };
  },
  loki: () => ({
    config: { protocols: { http: { endpoint: ANY_PORT }, grpc: { endpoint: ANY_PORT } } },
    give: posting('/loki/api/v1/push', (text) =>
      JSON.stringify({ streams: [{ stream: { a: 'b' }, values: [['1', text]] }] }),
    ),
  }),
  nginx: async (environment) => ({
    config: { ...SCRAPE_OFTEN, endpoint: `http://${await environment.backend(answering(NGINX_PAGE))}` },
    ...scraping('nginx.requests'),
  }),
  otlp: async (environment) => ({
    config: { protocols: { grpc: { endpoint: ANY_PORT }, http: { endpoint: await endpoint(environment) } } },
    give: (gateway, text) => postLogs(gateway, text),
  }),
  otlp_json_file: (environment) => tailing(environment, {}, (text) => line(JSON.stringify(logsWith(text)))),
  receiver_creator: {
    'running a scraper': async (environment) => {
      const port = await answering(NGINX_PAGE)();
      const nginx = { rule: 'type == "port"', config: { ...SCRAPE_OFTEN, endpoint: 'http://`endpoint`' } };
      return {
        config: { watch_observers: ['k8s_observer'], receivers: { nginx } },
        extensions: { k8s_observer: { kubeconfig: await kubernetes(environment, [pod('web', { nginx: [port] })]) } },
        ...scraping('nginx.requests'),
      };
    },

    'following a file': async (environment) => {
      const { config, give } = tailing(environment);
      return {
        config: { watch_observers: ['k8s_observer'], receivers: { file_log: { rule: 'type == "pod"', config } } },
        extensions: { k8s_observer: { kubeconfig: await kubernetes(environment, [pod('web', { nginx: [] })]) } },
        give,
      };
    },
  },
  redis: async (environment) => ({
    config: { ...SCRAPE_OFTEN, endpoint: await environment.backend(redisServer) },
    ...scraping('redis.uptime'),
  }),
  s3event: async (environment) => {
    const { keys, give } = await bucket(environment, line);
    return { config: { ...keys, sqs_queue_url: `${keys.endpoint}/1/events` }, give };
  },
  splunk_hec: () => ({
    config: { endpoint: ANY_PORT },
    give: posting('/services/collector', (event) => JSON.stringify({ event })),
  }),
  syslog: {
    'over TCP': () => ({ config: { tcp: { listen_address: ANY_PORT } }, give: tcpSender(syslogLine) }),
    'over UDP': () => ({ config: { udp: { listen_address: ANY_PORT } }, give: udpSender(syslogLine) }),
  },
  tcp_log: {
    'of lines': async (environment) => ({
      config: { listen_address: await endpoint(environment) },
      give: tcpSender(line),
    }),
    'with multiline holding a record': () => ({
      config: { listen_address: ANY_PORT, multiline: { line_start_pattern: '^start' }, force_flush_period: '1h' },
      ...holdingLast(tcpSender(line)),
    }),
    'with recombine holding a record': () => ({
      config: { listen_address: ANY_PORT, operators: RECOMBINE },
      ...holdingLast(tcpSender(line)),
    }),
  },
  udp_log: () => ({ config: { listen_address: ANY_PORT }, give: udpSender(line) }),
  webhook_event: () => ({ config: { endpoint: ANY_PORT }, give: posting('/events', line) }),
};
