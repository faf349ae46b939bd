import { z } from 'zod';
import { kubernetesKeys } from '../../../clients/kubernetes/config.ts';
import { count, duration, parsed, rule, section, unsupportedKey } from '../../../config/fields.ts';
import { grpcClientKeys, httpUrl } from '../../../config/network/client.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings, retryOnFailure, sendingQueue } from '../../../contract/delivery-keys.ts';
import { parseGrpcTarget } from '../../../net/grpc/target.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';

const backend = parsed((text) => {
  const endpoint = /:\d+$|^unix:/.test(text) ? text : `${text}:4317`;
  return parseGrpcTarget(endpoint) && endpoint;
});

const port = count(1).max(0xffff);

const resolver = section({
  static: section({
    hostnames: z.array(backend).min(1).max(4096).describe('host[:port]. The port defaults to 4317.'),
  }).optional(),
  dns: section({
    hostname: z.string().min(1),
    record_type: z
      .enum(['A', 'SRV'])
      .default('A')
      .describe('A: each A and AAAA address is a backend. SRV: each target of the best priority, at its own port.'),
    port: z
      .string()
      .regex(/^\d{1,5}$/, 'must be a port number')
      .optional()
      .describe('Default: 4317.'),
    interval: duration('5s', { positive: true }),
    timeout: duration('1s', { positive: true }),
    server: z
      .string()
      .regex(/^(\d+(\.\d+){3}|\[[\da-f:]+\])(:\d+)?$/i, 'must be an IP address, with an optional port')
      .optional()
      .describe("A DNS server to ask instead of the system's resolver."),
  })
    .check(rule('port', 'has no use with SRV records, which have ports', (dns) => dns.record_type === 'A' || !dns.port))
    .optional(),
  k8s: section({
    service: z
      .string()
      .regex(/^[a-z0-9-]+(\.[a-z0-9-]+(\.[a-z0-9.-]+)?)?$/, 'must be name or name.namespace')
      .describe("name or name.namespace. The namespace defaults to the gateway's own."),
    ports: z.array(port).min(1).default([4317]).describe('Each ready endpoint is a backend at each of these.'),
    timeout: duration('1m', { positive: true }).describe('For the API server to answer.'),
    return_hostnames: z
      .boolean()
      .default(false)
      .describe("Use pods' host names, so that keys survive a change of address. It needs a headless service."),
    ...kubernetesKeys,
  }).optional(),
  aws_cloud_map: section({
    namespace: z.string().min(1),
    service_name: z.string().min(1),
    health_status: z.enum(['HEALTHY', 'UNHEALTHY', 'ALL', 'HEALTHY_OR_ELSE_ALL']).default('HEALTHY'),
    interval: duration('30s', { positive: true }),
    timeout: duration('5s', { positive: true }),
    port: port.optional().describe("Default: each instance's AWS_INSTANCE_PORT, or else 4317."),
    region: z.string().optional().describe("Default: the AWS SDK's, from AWS_REGION or the profile."),
    endpoint: httpUrl().optional().describe("Instead of the region's own."),
  }).optional(),
}).check(
  rule(
    '',
    'needs exactly one of static, dns, k8s and aws_cloud_map',
    (resolvers) => Object.values(resolvers).filter(Boolean).length === 1,
  ),
);

const ROUTING_KEYS = ['traceID', 'service', 'resource', 'metric', 'streamID', 'attributes'] as const;
export type RoutingKey = (typeof ROUTING_KEYS)[number];

const UNSUPPORTED_KEYS: Readonly<Record<Signal, readonly RoutingKey[]>> = {
  logs: ['metric', 'streamID'],
  traces: ['metric', 'streamID'],
  metrics: ['traceID'],
};

const schema = section({
  routing_key: z.enum(ROUTING_KEYS).optional().describe('Default: traceID, and service for metrics.'),
  routing_attributes: z
    .array(z.string().min(1))
    .max(32)
    .default([])
    .describe('For `attributes`: of the resource, scope or item, or span.name, span.kind, log.severity or log.body.'),
  on_backend_failure: z
    .enum(['reroute', 'hold'])
    .default('reroute')
    .describe("Whether an ejected backend's keys go to their next choice, or wait for it."),
  ejection: section({
    consecutive_failures: count(1).default(3).describe('Of requests and probes.'),
    probe_interval: duration('1s', { positive: true }),
    probe_timeout: duration('1s', { positive: true }),
    max_ejection_time: duration('30s', { positive: true }).describe(
      'A backend that passes probes but fails requests stays out twice as long each time, up to this.',
    ),
  }).prefault({}),
  resolver,
  protocol: section({
    otlp: section({
      endpoint: unsupportedKey('the resolver gives the endpoints'),
      ...grpcClientKeys,
      ...deliveryKeys(),
    }).prefault({}),
  }).prefault({}),
  sending_queue: sendingQueue
    .optional()
    .describe("There is one queue, ahead of routing: this one if it is enabled, else protocol::otlp's."),
  retry_on_failure: retryOnFailure.optional().describe("If it is enabled, it is used instead of protocol::otlp's."),
  timeout: duration().optional().describe("The shorter of this and protocol::otlp's applies."),
}).check(
  rule(
    'routing_attributes',
    'must be set exactly when routing_key is attributes',
    (config) => (config.routing_key === 'attributes') === config.routing_attributes.length > 0,
  ),
  rule(
    'protocol::otlp::sending_queue',
    "is not the queue in use, so its drain, when_full and max_age would do nothing: move them to the exporter's own sending_queue",
    ({ sending_queue, protocol }) => {
      const { drain, when_full, max_age } = protocol.otlp.sending_queue;
      return !sending_queue?.enabled || (drain === 'oldest_first' && when_full === 'refuse' && max_age === 0);
    },
  ),
);

export type Config = z.output<typeof schema>;

export const loadBalancingExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'load_balancing',
  aliases: ['loadbalancing'],
  summary: 'Spreads data over gRPC backends by key, so that a trace or a service always reaches the same one.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  checkSignal: ({ routing_key: key }, signal) =>
    key && UNSUPPORTED_KEYS[signal].includes(key)
      ? `${signal} have no ${key}; leave routing_key out, or use one of: ${ROUTING_KEYS.filter((each) => !UNSUPPORTED_KEYS[signal].includes(each)).join(', ')}`
      : undefined,
  delivery({ sending_queue, retry_on_failure, timeout, protocol: { otlp } }) {
    const timeouts = [timeout ?? 0, otlp.timeout].filter((ms) => ms > 0);
    return deliverySettings({
      sending_queue: sending_queue?.enabled
        ? { ...sending_queue, batch: sending_queue.batch ?? otlp.sending_queue.batch }
        : otlp.sending_queue,
      retry_on_failure: retry_on_failure?.enabled ? retry_on_failure : otlp.retry_on_failure,
      timeout: timeouts.length > 0 ? Math.min(...timeouts) : 0,
    });
  },
};
