// The schema of `operators:`.
import { z } from 'zod';
import { byteSize, count, duration, goOnly, parsed, rule, section, verified } from '../../config/fields.ts';
import { checkPattern, pattern } from '../../formats/regex/field.ts';
import {
  checkLayout,
  computed,
  condition,
  exactlyOne,
  field,
  id,
  outputs,
  parserKeys,
  scopeKeys,
  severityKeys,
  stepKeys,
  templates,
  timeKeys,
  traceKeys,
  zone,
} from './keys.ts';
import { flowOrder } from './routes.ts';

const operator = <Type extends string, Shape extends z.ZodRawShape>(type: Type, summary: string, shape: Shape) =>
  section({ type: z.literal(type).describe(summary), ...shape });

const flag = (meaning: string) => z.boolean().default(false).describe(meaning);
const character = () => z.string().regex(/^[^"\r\n]$/u, 'must be one character, and no quote or line break');

const namedGroups = parsed((source) => {
  if (!checkPattern(source).names.some(Boolean)) throw new Error('has no named group, such as (?P<name>...)');
  return source;
});

const parsers = [
  operator('regex_parser', 'Makes a field of each named group of a pattern.', {
    ...parserKeys,
    regex: namedGroups.describe("A pattern in Go's syntax."),
    cache: goOnly('has no effect: matches are not cached'),
  }),
  operator('json_parser', 'Parses a JSON object.', {
    ...parserKeys,
    parse_ints: flag('Whole numbers become exact ints. Otherwise all numbers are doubles.'),
  }),
  operator('json_array_parser', 'Parses a JSON array, into a list or under the names of a header.', {
    ...parserKeys,
    header: z.string().optional().describe('The names of the items, with commas between them.'),
  }),
  operator('syslog_parser', 'Parses a syslog message, as the `syslog` receiver does.', {
    ...parserKeys,
    protocol: z.enum(['rfc5424', 'rfc3164', 'none']).optional().describe('The format to try first.'),
    location: zone().prefault('UTC').describe('The zone of times that name none.'),
    enable_octet_counting: goOnly('has no effect: a count before the PRI is always skipped'),
    max_octets: goOnly("has no effect: the receiver's max_log_size is the limit"),
    non_transparent_framing_trailer: goOnly('has no effect: any trailer is removed'),
    allow_skip_pri_header: goOnly('has no effect: a message without a PRI is always taken'),
  }),
  operator('uri_parser', 'Parses an absolute or relative URI, or a query string.', parserKeys),
  operator('csv_parser', 'Parses one CSV record.', {
    ...parserKeys,
    header: z.string().optional().describe('The names of the fields.'),
    header_attribute: z.string().optional().describe('The attribute that holds the header.'),
    delimiter: character().default(',').describe('What separates fields.'),
    header_delimiter: character().optional().describe('What separates names. Left out, `delimiter` does.'),
    lazy_quotes: flag('A quote that is out of place is text.'),
    ignore_quotes: flag('Every quote is text.'),
  }).check(
    exactlyOne('header', 'header_attribute'),
    rule('ignore_quotes', 'cannot be set with lazy_quotes', (csv) => !(csv.lazy_quotes && csv.ignore_quotes)),
    rule(
      'header',
      'does not have the delimiter in it',
      (csv) => !csv.header || csv.header.includes(csv.header_delimiter ?? csv.delimiter),
    ),
  ),
  operator('key_value_parser', 'Parses pairs such as `a=1 b="two words"`.', {
    ...parserKeys,
    delimiter: z.string().min(1).default('=').describe('What is between a key and its value.'),
    pair_delimiter: z.string().min(1).default(' ').describe('What is between pairs.'),
  }).check(rule('delimiter', 'must differ from pair_delimiter', (pairs) => pairs.delimiter !== pairs.pair_delimiter)),
] as const;

const extractors = [
  operator('time_parser', "Sets the record's time.", { ...stepKeys, ...timeKeys }).check(checkLayout),
  operator('severity_parser', "Sets the record's severity.", { ...stepKeys, ...severityKeys }),
  operator('trace_parser', "Sets the record's trace ID, span ID and flags.", { ...stepKeys, ...traceKeys }),
  operator('scope_name_parser', "Sets the name of the record's scope.", { ...stepKeys, ...scopeKeys }),
] as const;

const oneField = { ...stepKeys, field: field().describe('The field to change.') };
const twoFields = {
  ...stepKeys,
  from: field().describe('The field to read.'),
  to: field().describe('The field to set.'),
};

const editors = [
  operator('add', 'Sets a field.', { ...oneField, value: computed().describe('Any value, or `EXPR(...)`.') }),
  operator('remove', 'Removes a field, or all of `attributes` or `resource`.', oneField),
  operator('move', 'Moves or renames a field.', twoFields),
  operator('copy', 'Copies a field.', twoFields),
  operator('flatten', "Moves a map's keys up one level.", oneField).check(
    rule('field', 'must be a key, such as body.details', (flatten) => /[.[]/.test(flatten.field)),
  ),
  operator('retain', 'Keeps only these fields, in those of body, attributes and resource that are named.', {
    ...stepKeys,
    fields: z.array(field()).min(1).describe('The fields to keep.'),
  }),
  operator('unquote', 'Removes the quotes and escapes of a quoted string.', oneField),
  operator('regex_replace', 'Replaces each match of a pattern.', {
    ...oneField,
    regex: pattern().optional().describe("A pattern in Go's syntax."),
    regex_name: z.enum(['ansi_control_sequences']).optional().describe('A pattern that is built in.'),
    replace_with: z.string().default('').describe('What replaces a match. `$$1` is its first group.'),
  }).check(exactlyOne('regex', 'regex_name')),
  operator('assign_keys', 'Turns a list into a map.', {
    ...oneField,
    keys: z.array(z.string()).min(1).describe('A key for each item.'),
  }),
  operator('noop', 'Passes entries on. It gives branches a place to meet.', stepKeys),
] as const;

const filter = operator('filter', 'Drops the entries that match.', {
  ...stepKeys,
  expr: condition().describe('What to drop.'),
  drop_ratio: z.number().min(0).max(1).default(1).describe('The chance that a match is dropped.'),
});

const route = section({
  expr: condition().describe('What takes this route.'),
  output: outputs().min(1).describe('The operators that get it.'),
  attributes: templates().describe('Added to what takes this route.'),
});

const router = operator('router', 'Sends each entry along the first route that matches.', {
  id,
  routes: z.array(route).default([]).describe('Tried in order.'),
  default: outputs().default([]).describe('The operators that get what matches no route. Left out, it is dropped.'),
}).check(rule('', 'needs routes or a default', (config) => config.routes.length + config.default.length));

const recombine = operator('recombine', 'Joins consecutive entries into one.', {
  ...stepKeys,
  combine_field: field().describe('The text to join.'),
  is_first_entry: condition().optional().describe('What starts a record.'),
  is_last_entry: condition().optional().describe('What ends a record.'),
  combine_with: z.string().default('\n').describe('What goes between the texts.'),
  overwrite_with: z.enum(['oldest', 'newest']).default('oldest').describe('The entry that gives the other fields.'),
  source_identifier: field()
    .prefault('attributes["log.file.path"]')
    .describe(
      'Only entries that agree in this are joined. Those that lack it are joined by file name, or by connection.',
    ),
  force_flush_period: duration('5s', { positive: true }).describe('A record goes on this long after its first entry.'),
  max_batch_size: count(0).default(1000).describe('A record goes on at this many entries. 0 is no limit.'),
  max_unmatched_batch_size: count(0).default(100).describe('The same, while none of its entries has matched.'),
  max_log_size: byteSize().prefault('0').describe('A record goes on once it is larger. 0 means 16MiB.'),
  max_sources: count(1).default(1000).describe('With this many records open, the oldest goes on to make room.'),
}).check(exactlyOne('is_first_entry', 'is_last_entry'));

const container = operator('container', 'Parses the lines of Docker, CRI-O and containerd, and joins their parts.', {
  ...stepKeys,
  parse_from: field().prefault('body').describe('The field to parse.'),
  format: z.enum(['docker', 'crio', 'containerd']).optional().describe('Left out, it is detected.'),
  add_metadata_from_filepath: z.boolean().default(true).describe("Takes the pod's `k8s.*` names from `log.file.path`."),
  max_log_size: byteSize().prefault('1MiB').describe('A joined line goes on once it is larger. 0 means 16MiB.'),
  severity: parserKeys.severity,
});

const all = [...parsers, container, ...extractors, ...editors, filter, router, recombine] as const;
const anyOperator = z.discriminatedUnion('type', all, {
  error: ({ code }) =>
    code === 'invalid_union' ? `must be one of ${all.map(({ shape }) => shape.type.value).join(', ')}` : undefined,
});

export const operatorList = z
  .array(anyOperator)
  .check(verified(flowOrder))
  .default([])
  .describe('Parse, change, route and join records before they enter the pipeline.');

export type OperatorConfig = z.output<typeof anyOperator>;
export type ConfigOf<Type extends OperatorConfig['type']> = Extract<OperatorConfig, { type: Type }>;
export type AnyParserConfig = z.output<(typeof parsers)[number]>;
export type ExtractorConfig = z.output<(typeof extractors)[number]>;
export type EditorConfig = z.output<(typeof editors)[number]>;
