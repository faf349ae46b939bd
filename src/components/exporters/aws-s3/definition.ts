import { z } from 'zod';
import { archiveKeys, keysTogether, onePartitionKey } from '../../../clients/aws/config.ts';
import { count, extensionRef, goOnly, rule, section } from '../../../config/fields.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings, sendingQueue } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const uploader = section({
  ...archiveKeys,
  disable_ssl: z.boolean().default(false).describe('Use http for an endpoint that has no scheme.'),
  compression: z.enum(['none', 'gzip', 'zstd']).default('none').describe('Adds .gz or .zst to the key.'),
  storage_class: z
    .enum(['STANDARD', 'STANDARD_IA', 'ONEZONE_IA', 'INTELLIGENT_TIERING', 'GLACIER', 'GLACIER_IR', 'DEEP_ARCHIVE'])
    .optional()
    .describe('By default, STANDARD.'),
  acl: z
    .enum([
      'private',
      'public-read',
      'public-read-write',
      'authenticated-read',
      'aws-exec-read',
      'bucket-owner-read',
      'bucket-owner-full-control',
    ])
    .optional()
    .describe('A canned ACL for each object.'),
  unique_key_func_name: z
    .enum(['', 'uuidv7'])
    .default('')
    .describe('What makes a key unique. By default, a random number.'),
  retry_mode: z
    .enum(['standard', 'adaptive', 'nop'])
    .default('standard')
    .describe("The AWS client's own retries, within one attempt."),
  retry_max_attempts: count(1).default(3).describe('For those retries.'),
  retry_max_backoff: goOnly("has no effect: the AWS client's waits are at most 20s"),
}).check(
  keysTogether,
  onePartitionKey,
  rule('disable_ssl', 'needs an endpoint', (value) => !value.disable_ssl || value.endpoint),
);

const schema = section({
  ...deliveryKeys('30s'),
  sending_queue: sendingQueue.optional().describe('Without it, the sender is answered once the object is written.'),
  s3uploader: uploader,
  marshaler: z
    .enum(['otlp_json', 'otlp_proto', 'body'])
    .default('otlp_json')
    .describe('The keys end in .json, .binpb or .txt. body is a line for each log record.'),
  encoding: extensionRef('encoding').optional().describe('An encoding extension, instead of marshaler.'),
  encoding_file_extension: z.string().default('').describe('What the keys then end in.'),
  resource_attrs_to_s3: section({
    s3_bucket: z.string().default('').describe('A resource attribute that names the bucket.'),
    s3_prefix: z.string().default('').describe('A resource attribute that replaces s3_prefix.'),
  }).prefault({}),
}).check(
  rule('encoding_file_extension', 'needs encoding', (config) => config.encoding || !config.encoding_file_extension),
);

export type Config = z.output<typeof schema>;

export const awsS3Exporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'awss3',
  aliases: ['aws_s3'],
  summary: 'Archives each batch as an S3 object, under a key that holds the time.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  checkSignal: (config, signal) =>
    !config.encoding && config.marshaler === 'body' && signal !== 'logs'
      ? `the marshaler body cannot hold ${signal}`
      : undefined,
  delivery(config) {
    const { s3_bucket, s3_prefix } = config.resource_attrs_to_s3;
    const encodes = Boolean(config.encoding || config.marshaler !== 'otlp_proto' || s3_bucket || s3_prefix);
    return { ...deliverySettings(config), encodes };
  },
};
