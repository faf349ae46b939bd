import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { logSize } from '../shared/config.ts';
import { fileKeys, fileRules, onlyFalse } from '../shared/files/config.ts';

const schema = section({
  ...fileKeys,
  max_log_size: logSize('32MiB').describe('The longest line. A longer one is skipped and counted.'),
  max_log_size_behavior: z.literal('truncate').default('truncate').describe('A part of a request is of no use.'),
  operators: fileKeys.operators.describe('They see the log records, and no other signal.'),
  replay_file: onlyFalse('to send the same data again and again, use `sluice load`'),
}).check(...fileRules);

export type Config = z.output<typeof schema>;

export const otlpJsonFileReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'otlp_json_file',
  aliases: ['otlpjsonfile'],
  summary: 'Follows files that have an OTLP/JSON request on each line, as the file exporter writes them.',
  signals: SIGNALS,
  singleton: true,
  schema,
  module: new URL('./receiver.js', import.meta.url),
};
