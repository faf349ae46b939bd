// Schemas of the config keys that several operators share.
import { createRequire } from 'node:module';
import { z } from 'zod';
import { parsed, rule, section, verified } from '../../config/fields.ts';
import { goLayout, strptimeLayout } from '../../formats/time/layout.ts';
import { loadZone } from '../../formats/time/zone.ts';
import { Field, isBareKey } from './field.ts';
import { EPOCH_LAYOUTS, LEVELS } from './names.ts';

/** The Expr compiler is loaded only if a config has an expression. */
const language = (): typeof import('./expressions.ts') => createRequire(import.meta.url)('./expressions.js');

export const condition = () => z.string().check(verified((source) => language().conditionOf(source)));

export const templates = () =>
  z
    .record(z.string(), z.string().check(verified((text) => text.includes('EXPR(') && language().templateOf(text))))
    .default({});

export const computed = () =>
  z.unknown().check(
    verified((value) => {
      if (value === undefined || value === null) throw new Error('is required');
      language().valueFrom(value);
    }),
  );

export const field = () => parsed((name) => Field.parse(name).name);
export const zone = () => parsed((name) => loadZone(name) && name);
export const outputs = () => z.array(z.string());

export const id = z.string().optional().describe("What `output` calls it. Left out, it is the operator's type.");

export const stepKeys = {
  id,
  output: outputs().default([]).describe('The operators that get its entries. Left out, the next one does.'),
  if: condition().optional().describe('Entries for which this is false pass unchanged.'),
  on_error: z
    .enum(['send', 'send_quiet', 'drop', 'drop_quiet'])
    .default('send')
    .describe('Whether an entry that it fails on goes on or is dropped. The quiet forms log at debug level.'),
};

const source = field().describe('The field to read.');

export const timeKeys = {
  parse_from: source,
  layout_type: z.enum(['strptime', 'gotime', 'epoch']).default('strptime').describe('The notation of `layout`.'),
  layout: z.string().min(1).describe('Such as `%Y-%m-%d %H:%M:%S`, `2006-01-02 15:04:05`, or `ms` for an epoch.'),
  location: zone().optional().describe("The zone of times that name none. Left out, it is the machine's."),
  time_zone_locations: z
    .record(z.string(), zone())
    .default({})
    .describe('The zone that each abbreviation, such as IST, stands for.'),
};
export type TimeConfig = z.output<z.ZodObject<typeof timeKeys>>;

export const checkLayout = verified<TimeConfig>(({ layout, layout_type: type }) => {
  if (type !== 'epoch') return type === 'gotime' ? goLayout(layout) : strptimeLayout(layout);
  if (!Object.hasOwn(EPOCH_LAYOUTS, layout)) throw new Error(`must be one of ${Object.keys(EPOCH_LAYOUTS).join(', ')}`);
}, 'layout');

const level = z.union([z.string(), z.int(), section({ min: z.int(), max: z.int() })], {
  error: 'must be text, a whole number, a range with min and max, or a list of those',
});

export const severityKeys = {
  parse_from: source,
  preset: z
    .enum(['default', 'otel', 'aliases', 'none'])
    .default('default')
    .describe("The names known without a mapping: OTLP's names and numbers, and by default `warning` and `err` too."),
  mapping: z
    .record(
      z.string().refine((name) => LEVELS.has(name.toLowerCase()), 'is no severity: use names such as info or error2'),
      z.union([level, z.array(level)]),
    )
    .default({})
    .describe('For each severity, the values that mean it: texts, numbers, `{min, max}`, or `2xx` to `5xx`.'),
  overwrite_text: z.boolean().default(false).describe("Sets the severity text to OTLP's name for the number."),
};
export type SeverityConfig = z.output<z.ZodObject<typeof severityKeys>>;

const hex = (name: string) =>
  section({ parse_from: source.prefault(`body.${name}`) })
    .prefault({})
    .describe(`Where the ${name.replace('_', ' ')} is, in hexadecimal.`);

export const traceKeys = { trace_id: hex('trace_id'), span_id: hex('span_id'), trace_flags: hex('trace_flags') };
export type TraceConfig = z.output<z.ZodObject<typeof traceKeys>>;

export const scopeKeys = { parse_from: source };

export const parserKeys = {
  ...stepKeys,
  parse_from: parsed((name) => (isBareKey(name) ? name : Field.parse(name).name))
    .prefault('body')
    .describe('The field to parse. A bare name is a key of the body, which the result replaces.'),
  parse_to: field().optional().describe('Where the result is merged. Left out, it is `attributes`.'),
  preserve_to: field().optional().describe('Gets a copy of the unparsed value.'),
  body: field().optional().describe('A field that becomes the body afterwards.'),
  timestamp: section(timeKeys).check(checkLayout).optional().describe('Then sets the time, as `time_parser` does.'),
  severity: section(severityKeys).optional().describe('Then sets the severity, as `severity_parser` does.'),
  trace: section(traceKeys).optional().describe('Then sets the trace context, as `trace_parser` does.'),
  scope_name: section(scopeKeys).optional().describe("Then sets the scope's name, as `scope_name_parser` does."),
};

export const exactlyOne = <T>(first: keyof T & string, second: keyof T & string) =>
  rule<T>('', `needs either ${first} or ${second}`, (value) => !value[first] !== !value[second]);
