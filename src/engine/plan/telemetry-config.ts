// The `service::telemetry` section.
import { z } from 'zod';
import { METRIC_LEVELS } from '../../base/telemetry/catalogue.ts';
import { LEVELS } from '../../base/telemetry/log.ts';
import { count, duration, goOnly, headers, rule, secret, section, unsupportedKey } from '../../config/fields.ts';
import { grpcClientKeys, httpClientKeys } from '../../config/network/client.ts';

const scalar = z.union([z.string(), z.number(), z.boolean()]);
const goLogger = () => goOnly("tunes Go's logger");

const logs = section({
  level: z
    .string()
    .toLowerCase()
    .pipe(z.enum([...LEVELS, 'dpanic', 'panic', 'fatal']))
    .transform((level) => LEVELS.find((each) => each === level) ?? 'error')
    .prefault('info')
    .describe('debug, info, warn or error. The three levels that Go has above error count as error.'),
  encoding: z.enum(['console', 'json']).default('console').describe('Tab-separated text, or an object on each line.'),
  output_paths: z.array(z.string()).default(['stderr']).describe('stderr, stdout or files. A reload opens them anew.'),
  initial_fields: z.record(z.string(), scalar).default({}).describe('Added to every line.'),
  sampling: section({
    enabled: z.boolean().default(true).describe('Hold back repeats of a message, for each component and thread.'),
    tick: duration('10s').describe('Counting starts again this often.'),
    initial: count(0).default(10).describe('Repeats that are written in each tick.'),
    thereafter: count(0).default(100).describe('After those, one in this many is. 0: none.'),
  }).prefault({}),
  development: goLogger(),
  disable_caller: goLogger(),
  disable_stacktrace: goLogger(),
  disable_zap_resource: goLogger(),
  error_output_paths: goLogger(),
  processors: unsupportedKey('write the log to a file and ship that'),
});

const prometheus = section({
  host: z.string().default('localhost').describe('Where /metrics listens.'),
  port: count(0).max(0xffff).default(8888).describe('Where /metrics listens.'),
  without_type_suffix: z.boolean().default(true).describe('False adds _total to counters.'),
  without_units: z.boolean().default(true).describe('False adds _seconds or _bytes where a name lacks its unit.'),
  without_scope_info: z.literal(true, { error: 'cannot be false: metrics have no scope labels' }).optional(),
  with_resource_constant_labels: section({
    included: z.array(z.string()).default([]).describe('Names, with * and ?. Empty: all.'),
    excluded: z.array(z.string()).default([]).describe('Names, with * and ?.'),
  })
    .optional()
    .describe('Resource attributes that become labels of every series.'),
});

const otlp = section({
  protocol: z.enum(['http/protobuf', 'http/json', 'grpc']).describe('How to push.'),
  endpoint: z.string().min(1).describe('A URL, or host:port. Over HTTP, an empty path is /v1/metrics.'),
  insecure: z.boolean().default(false).describe('No TLS for an endpoint without a scheme.'),
  certificate: z.string().optional().describe("A file with the server's authority."),
  client_certificate: z.string().optional().describe('A file, for mutual TLS.'),
  client_key: z.string().optional().describe('A file, for mutual TLS.'),
  headers: headers().describe('Sent with every request.'),
  headers_list: secret().default('').describe('More headers, as name=value,name=value with percent-encoded values.'),
  compression: z.enum(['gzip', 'none']).default('none').describe('Of the request.'),
  timeout: count(0).default(10_000).describe('Milliseconds for one push. 0: no limit of its own.'),
  temporality_preference: z
    .enum(['cumulative', 'delta', 'lowmemory'])
    .default('cumulative')
    .describe('lowmemory is the same as delta.'),
  default_histogram_aggregation: z
    .literal('explicit_bucket_histogram', { error: 'must be explicit_bucket_histogram' })
    .optional(),
})
  .check(
    rule('endpoint', 'must be a URL that starts with http:// or https://, or host:port', ({ endpoint }) => {
      const url = endpoint.includes('://') ? endpoint : `https://${endpoint}`;
      return /^https?:/.test(url) && URL.canParse(url);
    }),
    rule('client_key', 'and client_certificate go together', (all) => !all.client_key === !all.client_certificate),
    rule('headers_list', 'must be name=value,name=value', ({ headers_list }) => listed(headers_list).success),
  )
  .transform((all) => {
    const url = new URL(
      all.endpoint.includes('://') ? all.endpoint : `http${all.insecure ? '' : 's'}://${all.endpoint}`,
    );
    const isPlain = url.protocol === 'http:';
    const tls = {
      insecure: isPlain,
      ca_file: all.certificate,
      cert_file: all.client_certificate,
      key_file: all.client_key,
    };
    const client = { tls, compression: all.compression, headers: { ...listed(all.headers_list).data, ...all.headers } };
    const common = { timeout: all.timeout, isDelta: all.temporality_preference !== 'cumulative' };
    if (all.protocol === 'grpc') {
      const target = `${url.hostname}:${url.port || (isPlain ? 80 : 443)}`;
      return { ...common, protocol: all.protocol, target, client: section(grpcClientKeys).parse(client) };
    }
    if (url.pathname === '/') url.pathname = '/v1/metrics';
    return { ...common, protocol: all.protocol, target: url.href, client: section(httpClientKeys).parse(client) };
  });

function listed(list: string): z.ZodSafeParseResult<Record<string, string>> {
  const pairs = (list.match(/[^,]+/g) ?? []).map((pair) => {
    const [, name = '', value = ''] = /^\s*([^=]*?)\s*=\s*(.*?)\s*$/.exec(pair) ?? [];
    return {
      name,
      value: value.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    };
  });
  return headers().safeParse(pairs);
}

const reader = section({
  pull: section({ exporter: section({ prometheus }) }).optional(),
  periodic: section({
    interval: count(1).default(60_000).describe('Milliseconds between pushes. There is one more at shutdown.'),
    timeout: count(1).default(30_000).describe('Milliseconds for one push.'),
    exporter: section({ otlp, console: unsupportedKey('push by otlp, or read /metrics') }),
  }).optional(),
}).check(rule('', 'needs either pull or periodic', ({ pull, periodic }) => !pull !== !periodic));

const attributeList = z.array(section({ name: z.string(), value: scalar.nullish() }));

/** The older form is a map of the attributes themselves. An attribute with no value is taken out. */
const resource = z
  .object({ attributes: attributeList.default([]) })
  .catchall(scalar.nullable())
  .transform(({ attributes, ...inline }) =>
    [...Object.entries(inline), ...attributes.map(({ name, value }) => [name, value] as const)].map(
      ([name, value]) => [name, value === null || value === undefined ? undefined : String(value)] as const,
    ),
  );

export const telemetrySchema = section({
  logs: logs.prefault({}),
  metrics: section({
    level: z
      .string()
      .toLowerCase()
      .pipe(z.enum(METRIC_LEVELS))
      .prefault('normal')
      .describe("basic leaves out histograms and the edges' counts; detailed adds sizes between processors."),
    readers: z.array(reader).optional().describe('Default: Prometheus on localhost:8888, if that port is free.'),
    views: unsupportedKey('drop or rename metrics where they are scraped'),
  }).prefault({}),
  traces: section({
    level: z.literal('none', { error: 'must be none: the gateway does not trace itself' }).optional(),
  }).optional(),
  resource: resource.prefault({}).describe('Attributes of the metrics, as a map or as `attributes: [{name, value}]`.'),
});

export type TelemetryConfig = z.output<typeof telemetrySchema>;
export type PullConfig = z.output<typeof prometheus>;
export type PushConfig = NonNullable<z.output<typeof reader>['periodic']>;
