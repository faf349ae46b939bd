import type { z } from 'zod';
import { count, duration, rule, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const percentage = () => count(0).max(100).default(0);

const schema = section({
  check_interval: duration('1s', { positive: true }).describe("How often the process's resident memory is measured."),
  limit_mib: count(0).default(0).describe("The hard limit, for the whole process. It is cut to the cgroup's limit."),
  spike_limit_mib: count(0).default(0).describe('Data is refused from this far below limit_mib. 0: a fifth of it.'),
  limit_percentage: percentage().describe(
    "Without limit_mib: a share of the cgroup's limit, or of the machine's memory.",
  ),
  spike_limit_percentage: percentage().describe('The same for spike_limit_mib. 0: a fifth of the limit.'),
  min_gc_interval_when_soft_limited: duration('10s').describe('The least time between forced collections.'),
  min_gc_interval_when_hard_limited: duration('0').describe('The same, above the hard limit.'),
  max_gc_interval_when_soft_limited: duration('30s').describe(
    'While collections free too little, the time between them doubles up to this. 0: it does not grow.',
  ),
  max_gc_interval_when_hard_limited: duration('30s').describe('The same, above the hard limit.'),
}).check(
  rule('', 'needs limit_mib or limit_percentage', (keys) => keys.limit_mib > 0 || keys.limit_percentage > 0),
  rule(
    'spike_limit_mib',
    'must be less than limit_mib',
    (keys) => !keys.limit_mib || keys.spike_limit_mib < keys.limit_mib,
  ),
  rule(
    'spike_limit_percentage',
    'must be less than limit_percentage',
    (keys) => !keys.limit_percentage || keys.spike_limit_percentage < keys.limit_percentage,
  ),
  rule(
    'min_gc_interval_when_soft_limited',
    'must be at least min_gc_interval_when_hard_limited',
    (keys) => keys.min_gc_interval_when_soft_limited >= keys.min_gc_interval_when_hard_limited,
  ),
  rule(
    'max_gc_interval_when_soft_limited',
    'must be 0, or at least min_gc_interval_when_soft_limited and max_gc_interval_when_hard_limited',
    ({ max_gc_interval_when_soft_limited: most, ...keys }) =>
      most === 0 || most >= Math.max(keys.min_gc_interval_when_soft_limited, keys.max_gc_interval_when_hard_limited),
  ),
  rule(
    'max_gc_interval_when_hard_limited',
    'must be 0, or at least min_gc_interval_when_hard_limited',
    ({ max_gc_interval_when_hard_limited: most, ...keys }) =>
      most === 0 || most >= keys.min_gc_interval_when_hard_limited,
  ),
);

export type Config = z.output<typeof schema>;

export const memoryLimiterProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'memory_limiter',
  summary: "Refuses requests as retryable, and pauses streams, while the process's resident memory is above a limit.",
  signals: SIGNALS,
  schema,
  offline: () => undefined,
  module: new URL('./processor.js', import.meta.url),
};
