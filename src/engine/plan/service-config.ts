// The `service` section.
import { z } from 'zod';
import { count, duration, metadataKeys, rule, section } from '../../config/fields.ts';

const ids = z.array(z.string()).default([]);

export const pipelineSchema = section({ receivers: ids, processors: ids, exporters: ids });

export const shardingSchema = section({
  workers: count(1).max(256).optional().describe('Default: the CPUs that the process may use.'),
  ingress_threads: count(1)
    .max(64)
    .default(1)
    .describe('Threads that read sockets. Above 1 they share each port by SO_REUSEPORT, and max_in_flight_mib evenly.'),
  key: z.enum(['auto', 'metadata', 'resource', 'trace_id']).default('auto').describe('What goes to one shard.'),
  keys: z.array(z.string()).default([]).describe('Request headers for `metadata`, or attributes for `resource`.'),
  max_in_flight_mib: count(1)
    .default(32)
    .describe(
      'Bytes read and not stored yet, shared fairly. Past it, senders are paused, and requests are then refused.',
    ),
  max_request_memory_mib: count(1)
    .default(80)
    .describe(
      'Memory for the inflated, converted and processed forms of one request. Past it, the request is refused.',
    ),
  heap_limit_mib: count(32).default(1024).describe("A shard's JavaScript heap. A shard that passes it is restarted."),
  heartbeat_timeout: duration('15s', { positive: true }).describe(
    'A shard that does not answer for this long is restarted.',
  ),
}).check(
  rule(
    'keys',
    'must name at least one header with `key: metadata`',
    ({ key, keys }) => key !== 'metadata' || (keys.length > 0 && metadataKeys().safeParse(keys).success),
  ),
  rule(
    'keys',
    'has a use only with `key: metadata` or `key: resource`',
    ({ key, keys }) => keys.length === 0 || key === 'metadata' || key === 'resource',
  ),
);

export const shutdownTimeoutSchema = duration('10s').describe(
  'How long SIGTERM waits for deliveries before it leaves the rest on disk.',
);

export const shutdownDelaySchema = duration('0').describe(
  'How long the gateway goes on taking data after SIGTERM, while it reports that it is not ready.',
);

export type ShardingConfig = z.output<typeof shardingSchema>;
