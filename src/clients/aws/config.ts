// The config keys that the S3 components share.
import { z } from 'zod';
import { byteSize, extensionRef, parsed, rule, secret, section } from '../../config/fields.ts';
import { loadZone } from '../../formats/time/zone.ts';
import { PARTITION_FORMATS, partitionFormatter } from './partitions.ts';

export const connectionKeys = {
  region: z.string().min(1).default('us-east-1').describe('The AWS region.'),
  endpoint: parsed((text) => {
    if (!URL.canParse(/^https?:\/\//.test(text) ? text : `https://${text}`) || /^(?!http)\w+:\/\//.test(text))
      throw new Error(`must be an http or https URL, not "${text}"`);
    return text;
  })
    .optional()
    .describe("A server to use instead of AWS's."),
  s3_force_path_style: z.boolean().default(false).describe('Put the bucket in the path instead of the host name.'),
  role_arn: z.string().optional().describe('A role to assume.'),
  access_key: secret().optional().describe("Without it, credentials are found as by AWS's own tools."),
  secret_key: secret().optional().describe('Goes with access_key.'),
};

export type ConnectionConfig = z.output<z.ZodObject<typeof connectionKeys>> & { readonly disable_ssl?: boolean };

export const keysTogether = rule<ConnectionConfig>(
  '',
  'needs access_key and secret_key together',
  (config) => !config.access_key === !config.secret_key,
);

/** Where an archive is, for the exporter that writes it and the receiver that replays it. */
export const archiveKeys = {
  ...connectionKeys,
  s3_bucket: z.string().min(1).describe('The bucket.'),
  s3_base_prefix: z.string().default('').describe('The first part of every key.'),
  s3_prefix: z.string().default('').describe('The part of the key before the time.'),
  s3_partition: z.enum(['minute', 'hour']).optional().describe('The older form of s3_partition_format.'),
  s3_partition_format: parsed((format) => partitionFormatter(format, 'UTC') && format)
    .optional()
    .describe(`The time in the key, with %Y %y %m %d %j %F %H %M. Default: ${PARTITION_FORMATS.minute}.`),
  s3_partition_timezone: parsed((name) => loadZone(name) && name)
    .prefault('Local')
    .describe('The zone of that time.'),
  file_prefix: z.string().default('').describe("The start of each object's name."),
};

export type ArchiveConfig = z.output<z.ZodObject<typeof archiveKeys>>;

export const onePartitionKey = rule<ArchiveConfig>(
  's3_partition',
  'cannot be set beside s3_partition_format',
  (config) => !config.s3_partition || config.s3_partition_format === undefined,
);

export const maxValueSize = byteSize()
  .refine((bytes) => bytes >= 1024 && bytes <= 2 ** 28, 'must be from 1KiB to 256MiB')
  .prefault('32MiB')
  .describe('The most that is read whole: a JSON value, a resource of protobuf, or an inflated zstd object.');

export const encodingsBySuffix = z
  .array(
    section({
      extension: extensionRef('encoding').describe('An encoding extension.'),
      suffix: z.string().describe('The end of the keys that it reads, with or without .gz or .zst.'),
    }),
  )
  .default([])
  .describe('The first that matches counts.');

export type EncodingsBySuffix = z.output<typeof encodingsBySuffix>;
