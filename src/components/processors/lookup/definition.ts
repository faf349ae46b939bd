import { createRequire } from 'node:module';
import { z } from 'zod';
import { count, duration, rule, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { compiler } from '../../../languages/ottl/field.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import { attributeValue } from '../shared/keys.ts';
import { anySource, cacheKeys } from './sources/definitions.ts';

const context = z.enum(['record', 'resource']);
const resultKeys = {
  default: attributeValue().describe('Set when the look-up finds nothing, fails or times out.'),
  action: z
    .enum(['insert', 'update', 'upsert'])
    .default('upsert')
    .describe('Sets it only where it is missing, only where it is there, or always.'),
};

const attribute = section({
  key: z.string().min(1).describe('The attribute to set.'),
  from_attribute: z.string().min(1).describe('The attribute to look up. Where it is missing, nothing is set.'),
  ...resultKeys,
  context: context.default('record').describe('Whose attributes are read and set.'),
});

const lookup = section({
  key: z.string().min(1).describe('An OTTL value to look up, such as `log.attributes["user.id"]`.'),
  context: context.default('record').describe('Whose attributes are set.'),
  attributes: z
    .array(
      section({
        destination: z.string().min(1).describe('The attribute to set.'),
        source: z.string().optional().describe('The key to take from a result that is a map.'),
        ...resultKeys,
        context: context.optional().describe('The same, for this attribute alone.'),
      }),
    )
    .min(1)
    .describe('What to set from the result.'),
});

export const lookupSchema = (moreSources: readonly z.ZodObject[] = []) =>
  section({
    source: anySource(moreSources).prefault({}).describe('Where answers come from.'),
    attributes: z.array(attribute).default([]).describe('Each looks up one attribute and sets another.'),
    lookups: z.array(lookup).default([]).describe('Each looks up an OTTL value and sets any number of attributes.'),
    cache: cacheKeys.describe("Keeps the source's answers, on each shard."),
    timeout: duration().optional().describe("How long a batch waits for answers. Left out, it is the source's, or 5s."),
    max_concurrency: count(1).default(128).describe('The most questions that one shard has out at a time.'),
  }).check(
    rule('', 'needs attributes or lookups', (all) => all.attributes.length + all.lookups.length),
    rule('cache', 'is set on the source too', (all) => !all.cache || !all.source.cache),
  );

export type Config = z.output<ReturnType<typeof lookupSchema>>;

function invalidKeyError({ lookups }: Config, signal: Signal): string | undefined {
  for (const { key } of lookups) {
    const { ottlKey }: typeof import('./ottl-key.ts') = createRequire(import.meta.url)('./ottl-key.js');
    const error = compiler().errorTextOf(key, () => ottlKey(key, signal));
    if (error) return `its key ${key} is wrong ${error}`;
  }
  return undefined;
}

export const lookupProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'lookup',
  summary: 'Sets attributes from a YAML file, a CSV file or DNS, by the value of another attribute.',
  signals: SIGNALS,
  schema: lookupSchema(),
  offline: (config) => (config.source.type === 'dns' ? undefined : config),
  module: new URL('./processor.js', import.meta.url),
  checkSignal: invalidKeyError,
};
