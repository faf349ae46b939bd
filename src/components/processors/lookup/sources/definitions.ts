// The config keys of each built-in source. A source's code is the module of the same name in this folder.
import { isIP } from 'node:net';
import { z } from 'zod';
import { count, duration, parsed, rule, section } from '../../../../config/fields.ts';
import { charsetNamed, isNop } from '../../../../formats/text/charsets.ts';

export const cacheKeys = section({
  enabled: z.boolean().optional().describe('Left out, it is on for `dns`, and for any source once `cache` is named.'),
  size: count(1)
    .default(10_000)
    .describe('The most keys kept, in at most 1 KiB each on average. The least recently used one makes room.'),
  ttl: duration('5m').describe('How long an answer is kept. 0 is for ever.'),
  negative_ttl: duration('1m').describe('How long a miss or a failure is kept. 0 is not at all.'),
}).optional();

export const source = <Type extends string, Shape extends z.ZodRawShape>(type: Type, summary: string, shape: Shape) =>
  section({
    type: z.literal(type).describe(summary),
    cache: cacheKeys.describe("The same as the processor's `cache`."),
    ...shape,
  });

const fileKeys = {
  path: z.string().min(1).describe('The file.'),
  reload_interval: duration('1s').describe('How often to look whether the file has changed. 0 is never.'),
  encoding: parsed((name) => {
    if (isNop(charsetNamed(name))) throw new Error('must be an encoding of text');
    return name;
  })
    .optional()
    .describe('A code page, such as windows-1252. UTF-8 and UTF-16 are detected.'),
};

const server = parsed((text) => {
  if (!isIP(text) && !isIP(/^\[?(.*?)\]?:\d{1,5}$/.exec(text)?.[1] ?? ''))
    throw new Error('must be an IP address, with or without a port');
  return text;
}).optional();

const noop = source('noop', 'Finds nothing.', {});

const yaml = source('yaml', 'Reads a YAML map of keys to values.', fileKeys);

const csv = source('csv', 'Reads a table.', {
  ...fileKeys,
  has_header: z.boolean().default(true).describe('Whether a row names the columns.'),
  delimiter: z.string().length(1).optional().describe('Left out, a comma, semicolon, tab or bar is detected.'),
  key_column: z.string().optional().describe('The name of the column with the keys. Left out, it is the first.'),
  key_column_index: count(0).optional().describe('The same by position, from 0.'),
  value_column: z
    .string()
    .optional()
    .describe('The name of the column with the values. Left out: the row as a map, or of two columns the second.'),
  value_column_index: count(0).optional().describe('The same by position, from 0.'),
}).check(
  rule(
    'key_column',
    'cannot be set with key_column_index',
    (all) => !all.key_column || all.key_column_index === undefined,
  ),
  rule(
    'value_column',
    'cannot be set with value_column_index',
    (all) => !all.value_column || all.value_column_index === undefined,
  ),
  rule('has_header', 'must be true to name columns', (all) => all.has_header || !(all.key_column || all.value_column)),
);

const dns = source('dns', 'Resolves host names or addresses.', {
  record_type: z.enum(['A', 'AAAA', 'PTR']).default('PTR').describe('A and AAAA give addresses, and PTR gives names.'),
  timeout: duration('5s', { positive: true }).describe('For one query.'),
  resolver: server.describe("The server to ask. Left out, it is the system's."),
  server: server.describe('The same as `resolver`.'),
  multiple_results: z.boolean().default(false).describe('Gives all answers, with commas between them.'),
}).check(rule('server', 'cannot be set with resolver', (all) => !all.server || !all.resolver));

const builtIn = [noop, yaml, csv, dns] as const;

export const BUILT_IN_SOURCES: readonly string[] = builtIn.map(({ shape }) => shape.type.value);

/** The schema of `source`. `more` holds the schemas of plugins' sources, whose configs built-in sources never get. */
export function anySource(more: readonly z.ZodObject[]) {
  const all = [...builtIn, ...more] as unknown as typeof builtIn;
  return z.preprocess(
    (value) => (typeof value === 'object' && !Array.isArray(value) ? { type: 'noop', ...value } : value),
    z.discriminatedUnion('type', all, {
      error: ({ code }) =>
        code === 'invalid_union' ? `must be one of ${all.map(({ shape }) => shape.type.value).join(', ')}` : undefined,
    }),
  );
}

export type FileConfig = z.output<z.ZodObject<typeof fileKeys>>;
export type CsvConfig = z.output<typeof csv>;
export type DnsConfig = z.output<typeof dns>;
export type CacheConfig = NonNullable<z.output<typeof cacheKeys>>;
