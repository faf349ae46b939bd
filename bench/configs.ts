// One config file serves both programs. Each keeps its own default for fsync: on in Sluice, off in the Collector.
import { stringify } from 'yaml';
import type { ProgramName, Scenario } from './scenario.ts';
import { TENANT_HEADER } from './tenant-marks.ts';

export interface Ports {
  readonly listen: number;
  readonly backends: readonly number[];
  readonly kafka?: number;
}

const local = (port: number): string => `127.0.0.1:${port}`;

/** Two tenants share one exporter, whose queue on disk holds about 170 MB. Retries and consumers are the defaults. */
function tenantsConfig(program: ProgramName, ports: Ports): string {
  // Our build of the Collector lacks headers_setter. It keeps the tenants' batches apart all the same.
  const setsHeader = program.startsWith('sluice');
  const extensions = {
    file_storage: { directory: '.' },
    ...(setsHeader && { headers_setter: { headers: [{ key: TENANT_HEADER, from_context: TENANT_HEADER }] } }),
  };
  const batch = {
    sizer: 'items',
    min_size: 4096,
    flush_timeout: '200ms',
    partition: { metadata_keys: [TENANT_HEADER] },
  };
  return stringify({
    extensions,
    receivers: { otlp: { protocols: { http: { endpoint: local(ports.listen), include_metadata: true } } } },
    exporters: {
      otlp_http: {
        endpoint: `http://${local(ports.backends[0])}`,
        compression: 'none',
        ...(setsHeader && { auth: { authenticator: 'headers_setter' } }),
        sending_queue: { storage: 'file_storage', sizer: 'items', queue_size: 500_000, batch },
      },
    },
    service: {
      extensions: Object.keys(extensions),
      telemetry: { metrics: { level: 'none' } },
      pipelines: { logs: { receivers: ['otlp'], exporters: ['otlp_http'] } },
    },
  });
}

export function gatewayConfig(scenario: Scenario, program: ProgramName, ports: Ports): string {
  if (scenario.hasTenants) return tenantsConfig(program, ports);
  const { protocol, signal, isGzip } = scenario.traffic;
  const endpoint = local(ports.listen);
  const compression = isGzip ? 'gzip' : 'none';
  const hasDisk = program !== 'collector-no-disk';
  const delivery = {
    // Without a disk it must push back, as an operator would have it, or its heap would take the whole load.
    sending_queue: {
      ...(hasDisk ? { storage: 'file_storage' } : { block_on_overflow: true }),
      sizer: 'items',
      queue_size: hasDisk ? 25_000_000 : 100_000,
      batch: { sizer: 'items', min_size: 4096, flush_timeout: '200ms' },
    },
    retry_on_failure: { initial_interval: '1s', max_interval: '1s', max_elapsed_time: 0 },
    timeout: '30s',
  };
  const grpc = { compression, tls: { insecure: true } };
  const receivers =
    protocol === 'syslog'
      ? { syslog: { protocol: 'rfc5424', tcp: { listen_address: endpoint } } }
      : { otlp: { protocols: { [protocol]: { endpoint } } } };
  // The Collector's load_balancing module is not in our build, so it has the easier job of one backend.
  const exporters =
    scenario.backends && program.startsWith('sluice')
      ? {
          load_balancing: {
            protocol: { otlp: { ...grpc, timeout: '30s' } },
            resolver: { static: { hostnames: ports.backends.map(local) } },
            ...delivery,
          },
        }
      : protocol === 'grpc'
        ? { otlp_grpc: { endpoint: local(ports.backends[0]), ...grpc, ...delivery } }
        : { otlp_http: { endpoint: `http://${local(ports.backends[0])}`, compression, ...delivery } };
  const processors = scenario.processors ?? {};
  const isObserved = program === 'sluice-observed';
  const extensions = {
    file_storage: { directory: '.', ...(program === 'collector-fsync' && { fsync: true }) },
    // It merges all metrics every second, which is more than a scrape asks.
    ...(isObserved && { live_page: { endpoint: local(0) } }),
  };
  const config = {
    extensions,
    receivers,
    processors,
    exporters,
    service: {
      extensions: Object.keys(extensions),
      telemetry: { metrics: isObserved ? { readers: [] } : { level: 'none' } },
      pipelines: {
        [signal]: {
          receivers: Object.keys(receivers),
          processors: Object.keys(processors),
          exporters: Object.keys(exporters),
        },
      },
    },
  };
  return stringify(ports.kafka ? viaKafka(config, local(ports.kafka), delivery) : config, {
    aliasDuplicateObjects: false,
  });
}

interface LogsConfig {
  readonly receivers: object;
  readonly exporters: object;
  readonly service: object;
}

/** Both tiers in one program, each with its queue. Batches fit in a message, since the Collector cannot split one. */
function viaKafka(config: LogsConfig, broker: string, delivery: { sending_queue: object }): LogsConfig {
  const batch = { sizer: 'items', min_size: 2048, max_size: 2048, flush_timeout: '200ms' };
  const reader = {
    brokers: [broker],
    initial_offset: 'earliest',
    heartbeat_interval: '500ms',
    message_marking: { after: true },
    error_backoff: { enabled: true, initial_interval: '100ms', max_interval: '1s', multiplier: 1.5 },
  };
  const writer = {
    brokers: [broker],
    producer: { required_acks: -1 },
    ...delivery,
    sending_queue: { ...delivery.sending_queue, batch },
  };
  const pipelines = {
    'logs/in': { receivers: Object.keys(config.receivers), exporters: ['kafka'] },
    'logs/out': { receivers: ['kafka'], exporters: Object.keys(config.exporters) },
  };
  return {
    ...config,
    receivers: { ...config.receivers, kafka: reader },
    exporters: { ...config.exporters, kafka: writer },
    service: { ...config.service, pipelines },
  };
}

/** A plain relay with a memory queue that pushes back: no disk, and no change of format. */
export const rsyslogConfig = ({ listen, backends }: Ports): string => `
module(load="imptcp")
main_queue(queue.type="FixedArray" queue.size="200000" queue.dequeueBatchSize="2048" queue.timeoutEnqueue="600000")
input(type="imptcp" address="127.0.0.1" port="${listen}" ruleset="RSYSLOG_DefaultRuleset")
global(processInternalMessages="off")
if $inputname == "imptcp" then action(type="omfwd" target="127.0.0.1" port="${backends[0]}" protocol="tcp" template="RSYSLOG_SyslogProtocol23Format")
`;

export const haproxyConfig = ({ listen, backends }: Ports): string => `
global
  maxconn 1000
  tune.bufsize 262144
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen relay
  bind ${local(listen)}
  server sink ${local(backends[0])}
`;
