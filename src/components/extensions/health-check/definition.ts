import { z } from 'zod';
import { goOnly, headers, listenAddress, rule, section } from '../../../config/fields.ts';
import { serverTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const path = (fallback: string) => z.string().startsWith('/', 'must start with /').default(fallback);

const schema = section({
  endpoint: listenAddress().prefault('localhost:13133'),
  tls: serverTls.optional(),
  path: path('/').describe('Readiness: 200 while the gateway takes data, and 503 while it starts or stops.'),
  liveness_path: path('/livez').describe('200 until a fatal error, also while the gateway drains.'),
  status_path: path('/status').describe("Each component's state and last error."),
  response_body: section({ healthy: z.string().default(''), unhealthy: z.string().default('') })
    .optional()
    .describe('For `path`, instead of JSON.'),
  response_headers: headers(),
  check_collector_pipeline: section({
    enabled: z
      .literal(false, { error: 'cannot be true: a gateway that queues is ready; see status_path for its exporters' })
      .optional(),
    interval: goOnly('has no effect while the check is off'),
    exporter_failure_threshold: goOnly('has no effect while the check is off'),
  }).optional(),
}).check(
  rule(
    '',
    'needs path, liveness_path and status_path to differ',
    (config) => new Set([config.path, config.liveness_path, config.status_path]).size === 3,
  ),
);

export type Config = z.output<typeof schema>;

export const healthCheckExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'health_check',
  summary: "Serves readiness, liveness and components' states over HTTP.",
  threads: ['main'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
