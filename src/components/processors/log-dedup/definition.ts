import { z } from 'zod';
import { byteSize, count, duration, metadataKeys, parsed, rule, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { loadZone } from '../../../formats/time/zone.ts';
import { conditions } from '../../../languages/ottl/field.ts';

const field = parsed((text) => {
  const path = text.split(/(?<!\\)\./).map((key) => key.replaceAll('\\.', '.'));
  if (path[0] !== 'body' && path[0] !== 'attributes') throw new Error('must start with body or attributes');
  return path;
});

const schema = section({
  interval: duration('10s', { positive: true }).describe('How long equal records are counted before one is sent.'),
  conditions: conditions('log').default([]).describe('If there are any, a record that meets none passes at once.'),
  log_count_attribute: z.string().min(1).default('log_count').describe('The attribute that gets the count.'),
  timezone: parsed((name) => loadZone(name) && name)
    .prefault('UTC')
    .describe('Of `first_observed_timestamp` and `last_observed_timestamp`.'),
  include_fields: z
    .array(field)
    .default([])
    .describe('Only these are compared, such as `attributes.id`. Write a dot in a key as `\\.`.'),
  exclude_fields: z
    .array(field.refine((path) => path.length > 1 || path[0] !== 'body', 'cannot be the whole body'))
    .default([])
    .describe('These are removed before records are compared.'),
  metadata_keys: metadataKeys().describe('Request headers that keep records apart, and that the output carries.'),
  metadata_cardinality_limit: count(0)
    .default(0)
    .describe('With this many combinations of `metadata_keys`, another ends the interval early. 0 is no limit.'),
  max_size: byteSize()
    .prefault('64MiB')
    .describe('The memory for records. When it is full, the interval ends early and senders wait.'),
}).check(
  rule(
    'exclude_fields',
    'cannot be set with include_fields',
    (all) => !all.include_fields[0] || !all.exclude_fields[0],
  ),
);

export type Config = z.output<typeof schema>;

export const logDedupProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'log_dedup',
  aliases: ['logdedup'],
  summary: 'Sends one record with a count for all equal log records of an interval. It acknowledges from memory.',
  signals: ['logs'],
  schema,
  module: new URL('./processor.js', import.meta.url),
  // If it ran on every shard, each shard would send its own partial count.
  singleton: true,
};
