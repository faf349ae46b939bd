import { z } from 'zod';
import { count, duration, orSize, rule, section } from '../../../config/fields.ts';
import { httpUrl } from '../../../config/network/client.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { pattern } from '../../../formats/regex/field.ts';
import { httpScrapeKeys, scraperKeys } from '../shared/scraper/config.ts';
import { METRICS } from './metrics.ts';

const validation = section({
  contains: z.string().optional().describe('Text that the body must have.'),
  not_contains: z.string().optional().describe('Text that it must not have.'),
  regex: pattern().optional().describe("A pattern in Go's syntax that it must match."),
  json_path: z
    .string()
    .regex(
      /^(\$\.)?[^.[\]*?#@|\\]+(\.[^.[\]*?#@|\\]+|\[\d+\])*(\.#)?$/,
      'must be keys and indexes, such as $.items[0].state',
    )
    .optional()
    .describe('A value that its JSON must have. A last step `#` is the length of a list.'),
  equals: z.string().optional().describe('What that value must be, as text.'),
  min_size: orSize(count(0)).optional().describe('In bytes.'),
  max_size: orSize(count(0)).optional().describe('In bytes.'),
}).check(rule('equals', 'needs json_path', (keys) => keys.equals === undefined || keys.json_path));

const target = section({
  endpoint: httpUrl().optional().describe('The URL to check.'),
  endpoints: z.array(httpUrl()).default([]).describe('More URLs with the same settings.'),
  method: z
    .string()
    .regex(/^[A-Za-z]+$/, 'must be an HTTP method')
    .toUpperCase()
    .default('GET'),
  body: z.string().optional().describe('Sent with the request.'),
  auto_content_type: z
    .boolean()
    .default(false)
    .describe('Sets Content-Type from the look of the body, unless `headers` does.'),
  timeout: duration('0').describe("For each URL. It cannot be longer than the receiver's, which 0 stands for."),
  validations: z
    .array(validation)
    .default([])
    .describe('Checks of the body, for the `httpcheck.validation.*` metrics.'),
  ...httpScrapeKeys,
}).check(rule('', 'needs endpoint or endpoints', (keys) => keys.endpoint || keys.endpoints?.length));

const schema = section({
  targets: z.array(target).min(1).describe('All are checked at the same time.'),
  ...scraperKeys(METRICS, '60s'),
  timeout: duration('0').describe('How long a scrape may take. 0: until the next is due.'),
});

export type Config = z.output<typeof schema>;
export type Target = z.output<typeof target>;
export type Validation = z.output<typeof validation>;

export const httpCheckReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'http_check',
  aliases: ['httpcheck'],
  summary: 'Requests URLs, and reports their status and timing as metrics.',
  signals: ['metrics'],
  singleton: true,
  schema,
  module: new URL('./receiver.js', import.meta.url),
};
