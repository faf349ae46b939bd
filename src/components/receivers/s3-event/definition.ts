import { z } from 'zod';
import { connectionKeys, encodingsBySuffix, keysTogether, maxValueSize } from '../../../clients/aws/config.ts';
import {
  count,
  extensionRef,
  orSize,
  parseDuration,
  parsed,
  rule,
  section,
  unsupportedKey,
} from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { pattern } from '../../../formats/regex/field.ts';

/** SQS hides a message for no longer than this after it was received. */
const SQS_LIMIT_MS = 12 * 3_600_000;

/** A bare number is seconds. */
const interval = (fallback: string, description: string) =>
  parsed((text) => {
    const ms = parseDuration(/^[\d.]+$/.test(text) ? `${text}s` : text);
    if (ms === 0) throw new Error('must be more than 0');
    return ms;
  })
    .meta({ kind: 'duration' })
    .prefault(fallback)
    .describe(description);

const regionIn = (url: string): string | undefined => /[/.]sqs(?:-fips)?\.([a-z]{2}(?:-[a-z]+)+-\d+)\./.exec(url)?.[1];

const schema = section({
  sqs_queue_url: z
    .url({ protocol: /^https?$/, error: "must be the queue's http or https URL" })
    .describe('The queue that gets the notifications.'),
  ...connectionKeys,
  region: z.string().min(1).optional().describe("Default: the one in the queue's URL, or else us-east-1."),
  notification_type: z.enum(['s3', 'sns']).default('s3').describe('sns: the notifications come through an SNS topic.'),
  standard_poll_interval: interval('15s', 'Between polls, once the queue is empty.'),
  max_poll_interval: interval('2m', 'The most that the interval grows to.'),
  polling_backoff_factor: z
    .number()
    .min(1)
    .default(2)
    .describe('By how much it grows after each empty or failed poll.'),
  workers: count(1).max(1000).default(5).describe('Messages handled at once.'),
  visibility_timeout: interval(
    '5m',
    'How long a message is hidden from other readers, and so how soon a failed one comes again.',
  ),
  visibility_extension_interval: interval('1m', 'How often that time starts anew while the message is handled.'),
  max_visibility_window: interval('1h', 'The longest that a message is kept hidden; at most 12h.'),
  max_log_size: orSize(count(16).max(64 * 1024 * 1024))
    .prefault(1024 * 1024)
    .describe('In bytes. A longer line goes on in further records.'),
  max_logs_emitted: count(1).default(1000).describe('Records in a batch.'),
  bucket_name_filter: pattern().optional().describe('Only buckets that match are read.'),
  object_key_filter: pattern().optional().describe('Only keys that match, once decoded, are read.'),
  encodings: encodingsBySuffix,
  max_value_size: maxValueSize,
  storage: extensionRef('state')
    .optional()
    .describe('file_storage or redis_storage: a restart then resumes inside an object.'),
  enable_offset_storage: unsupportedKey('name a redis_storage or file_storage extension in storage'),
})
  .transform((config) => ({ ...config, region: config.region ?? regionIn(config.sqs_queue_url) ?? 'us-east-1' }))
  .check(
    keysTogether,
    rule(
      'max_poll_interval',
      'must be at least standard_poll_interval',
      (config) => config.max_poll_interval >= config.standard_poll_interval,
    ),
    rule(
      'visibility_extension_interval',
      'must be less than visibility_timeout',
      (config) => config.visibility_extension_interval < config.visibility_timeout,
    ),
    rule(
      'max_visibility_window',
      'must be at least visibility_timeout, and at most 12h',
      ({ max_visibility_window: window, visibility_timeout }) => window >= visibility_timeout && window <= SQS_LIMIT_MS,
    ),
  );

export type Config = z.output<typeof schema>;

export const s3EventReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 's3event',
  summary: 'Reads the S3 objects that an SQS queue announces, as log lines.',
  signals: ['logs'],
  schema,
  module: new URL('./receiver.js', import.meta.url),
  singleton: true,
};
