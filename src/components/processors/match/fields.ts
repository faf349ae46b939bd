// The config keys of `include` and `exclude`: the Collector's older way to select records, without OTTL.
import { z } from 'zod';
import { goOnly, parsed, rule, section } from '../../../config/fields.ts';
import { checkPattern } from '../../../formats/regex/field.ts';
import { ENUM_VALUES } from '../../../otlp/schema.ts';

const texts = (help: string): z.ZodDefault<z.ZodArray<z.ZodString>> => z.array(z.string()).default([]).describe(help);

const attributes = (help: string) =>
  z
    .array(section({ key: z.string().min(1), value: z.unknown().optional().describe('Left out: any value.') }))
    .default([])
    .describe(help);

function severityNumber(text: string): number {
  const number = /^\d+$/.test(text) ? Number(text) : ENUM_VALUES.get(`SEVERITY_NUMBER_${text.toUpperCase()}`);
  if (number === undefined || number > 24) throw new Error('must be a severity, such as WARN, or a number up to 24');
  return number;
}

export const MATCH_KEYS = {
  match_type: z
    .enum(['strict', 'regexp'])
    .optional()
    .describe('Whether the texts here are compared whole, or are patterns.'),
  regexp: goOnly('only tunes a cache of matches'),
  services: texts("Any of these is the resource's service.name."),
  span_names: texts("Any of these is the span's name."),
  span_kinds: texts("Any of these, such as SPAN_KIND_SERVER, is the span's kind."),
  log_bodies: texts('Any of these is the body, as text.'),
  log_severity_texts: texts('Any of these is the severity text.'),
  log_severity_number: section({
    min: parsed(severityNumber).prefault('0').describe('The lowest severity that matches.'),
    match_undefined: z.boolean().default(false).describe('Whether a record with no severity matches.'),
  }).optional(),
  metric_names: texts("Any of these is the metric's name."),
  attributes: attributes('The record has all of these.'),
  resources: attributes('The resource has all of these.'),
  libraries: z
    .array(section({ name: z.string(), version: z.string().optional().describe('Left out: any version.') }))
    .default([])
    .describe('The scope matches all of these.'),
};

export type MatchConfig = Partial<z.output<z.ZodObject<typeof MATCH_KEYS>>>;

/** Whether a section of `include` or `exclude` gives anything to match by. */
export function hasCriteria(keys: object): boolean {
  const { match_type: _type, regexp: _cache, ...criteria } = keys as MatchConfig;
  return Object.values(criteria).some((each) => (Array.isArray(each) ? each.length > 0 : each));
}

export const needsCriteria = rule<object>('', 'needs something to match by', hasCriteria);

/** For `.check`, on a section whose keys are lists of texts, attributes or libraries, under any names. */
export function checkMatch({ value, issues }: z.core.ParsePayload<object>): void {
  if (issues.length > 0) return;
  const problem = (path: (string | number)[], message: string): unknown =>
    issues.push({ code: 'custom', message, path, input: value, continue: true });
  const { match_type: type, regexp: _, ...criteria } = value as MatchConfig;
  const lists = Object.entries(criteria).filter(
    (pair): pair is [string, never[]] => Array.isArray(pair[1]) && pair[1].length > 0,
  );
  const isKeyOnly = (item: { key?: string; value?: unknown }): boolean => Boolean(item.key) && item.value === undefined;
  if (!type && lists.some(([, list]) => !list.every(isKeyOnly)))
    problem(['match_type'], 'is required: strict or regexp');
  for (const [key, list] of type === 'regexp' ? lists : []) {
    for (const [index, item] of list.entries()) {
      const sources =
        typeof item === 'string' ? [item] : ['value', 'name', 'version'].flatMap((name) => item[name] ?? []);
      try {
        for (const source of sources) checkPattern(String(source));
      } catch (error) {
        problem([key, index], (error as Error).message);
      }
    }
  }
}
