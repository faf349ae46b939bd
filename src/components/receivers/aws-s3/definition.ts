import { z } from 'zod';
import {
  archiveKeys,
  encodingsBySuffix,
  keysTogether,
  maxValueSize,
  onePartitionKey,
} from '../../../clients/aws/config.ts';
import { CUSTOM_MESSAGES } from '../../../clients/opamp/config.ts';
import { extensionRef, goOnly, parsed, rule, section, unsupportedKey } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const TIME = /^(\d{4}-\d\d-\d\d)(?: (\d\d:\d\d)|(T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)))?$/;

/** A point in time, parsed to milliseconds since the epoch. */
const time = () =>
  parsed((text) => {
    const [, date, clock = '00:00', zoned] = TIME.exec(text) ?? [];
    const ms = Date.parse(zoned ? text : `${date}T${clock}Z`);
    // Date.parse lets 30 February run on into March.
    if (Number.isNaN(ms) || !new Date(date).toISOString().startsWith(date))
      throw new Error(
        `must be a time such as 2024-01-31, 2024-01-31 15:04 or 2024-01-31T15:04:05+01:00, not "${text}"`,
      );
    return ms;
  });

const schema = section({
  starttime: time().describe('RFC 3339, YYYY-MM-DD HH:MM or YYYY-MM-DD. The last two are UTC.'),
  endtime: time().describe('A partition that starts at this time is not read.'),
  s3downloader: section({
    ...archiveKeys,
    file_prefix_include_telemetry_type: z
      .boolean()
      .default(true)
      .describe("Read only the objects whose names go on with the signal's, such as logs_."),
    endpoint_partition_id: goOnly('has no effect: the region decides the partition'),
  }).check(keysTogether, onePartitionKey),
  encodings: encodingsBySuffix,
  max_value_size: maxValueSize,
  storage: extensionRef('state')
    .optional()
    .describe('Keeps the progress, so that a restart goes on instead of starting again.'),
  notifications: section({
    opampextension: extensionRef(CUSTOM_MESSAGES).optional().describe('It tells its server of the progress.'),
  }).optional(),
  sqs: unsupportedKey('use the s3event receiver'),
}).check(rule('endtime', 'must be after starttime', (config) => config.endtime > config.starttime));

export type Config = z.output<typeof schema>;

export const awsS3Receiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'awss3',
  aliases: ['aws_s3'],
  summary: 'Replays a time range of what the awss3 exporter archived.',
  signals: SIGNALS,
  schema,
  module: new URL('./receiver.js', import.meta.url),
  singleton: true,
};
