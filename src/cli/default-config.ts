import { stringify } from 'yaml';

export const DEFAULT_OUTPUT = './data/telemetry.jsonl';

const QUEUE = { storage: 'file_storage', max_bytes: '1GiB', batch: { min_size: 2048 } };

/** What runs with no `--config`, as YAML. */
export function defaultConfig(env: NodeJS.ProcessEnv): string {
  const backends = env.SLUICE_BACKENDS?.match(/[^,\s]+/g);
  const exporters = backends
    ? {
        load_balancing: {
          protocol: { otlp: { tls: { insecure: true } } },
          resolver: { static: { hostnames: backends } },
          sending_queue: QUEUE,
        },
      }
    : { file: { path: DEFAULT_OUTPUT, rotation: { max_megabytes: 100, max_backups: 3 } } };
  const pipeline = (...receivers: string[]) => ({
    receivers: ['otlp', ...receivers],
    exporters: Object.keys(exporters),
  });
  return stringify({
    extensions: { file_storage: { directory: './data', create_directory: true }, live_page: {} },
    receivers: {
      otlp: { protocols: { grpc: { endpoint: 'localhost:4317' }, http: { endpoint: 'localhost:4318' } } },
      syslog: { tcp: { listen_address: 'localhost:5514' }, udp: { listen_address: 'localhost:5514' } },
      tcp_log: { listen_address: 'localhost:5170' },
    },
    exporters,
    service: {
      extensions: ['file_storage', 'live_page'],
      pipelines: { logs: pipeline('syslog', 'tcp_log'), traces: pipeline(), metrics: pipeline() },
    },
  });
}
