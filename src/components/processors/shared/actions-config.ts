// The list of actions that the `attributes` and `resource` processors take.
import { z } from 'zod';
import { section, verified } from '../../../config/fields.ts';
import { checkPattern, pattern } from '../../../formats/regex/field.ts';
import { attributeValue, isSet } from './keys.ts';

const keys = section({
  key: z.string().optional().describe('The attribute to act on.'),
  action: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['insert', 'update', 'upsert', 'delete', 'hash', 'extract', 'convert']))
    .describe('insert, update, upsert, delete, hash, extract or convert.'),
  value: attributeValue().describe('The value to set.'),
  from_attribute: z.string().optional().describe('The attribute whose value is set.'),
  from_context: z
    .string()
    .optional()
    .describe('A request header as `metadata.NAME`, what an authenticator found as `auth.NAME`, or `client.address`.'),
  default_value: attributeValue().describe('Set when the source is missing.'),
  pattern: pattern().optional().describe('The keys to `delete` or `hash`, or the named groups to `extract`.'),
  converted_type: z.enum(['string', 'int', 'double']).optional().describe('What `convert` makes of the value.'),
});

export type AttributeAction = z.output<typeof keys>;

const SOURCES = ['value', 'from_attribute', 'from_context'] as const;
const SETS = [...SOURCES, 'default_value'] as const;
/** The keys that each action takes besides `key`. It needs one of them. */
const TAKES: Readonly<Record<AttributeAction['action'], readonly (keyof AttributeAction)[]>> = {
  insert: SETS,
  update: SETS,
  upsert: SETS,
  delete: ['key', 'pattern'],
  hash: ['key', 'pattern'],
  extract: ['pattern'],
  convert: ['converted_type'],
};

function check(config: AttributeAction): void {
  const { action } = config;
  const takes = TAKES[action];
  const given = (Object.keys(config) as (keyof AttributeAction)[]).filter(
    (name) => name !== 'action' && isSet(config[name]) && (config[name] !== '' || name.endsWith('value')),
  );
  const unexpected = given.find((name) => name !== 'key' && !takes.includes(name));
  if (unexpected) throw new Error(`${action} does not take ${unexpected}`);
  if (!config.key && !takes.includes('key')) throw new Error(`${action} needs a key`);
  if (!takes.some((name) => given.includes(name))) throw new Error(`${action} needs ${takes.join(' or ')}`);
  if (SOURCES.filter((name) => given.includes(name)).length > 1)
    throw new Error(`${action} takes only one of ${SOURCES.join(', ')}`);
  const groups = action === 'extract' ? checkPattern(config.pattern ?? '').names.slice(1) : ['none'];
  if (groups.length === 0 || groups.includes(''))
    throw new Error('extract needs a pattern whose groups all have names, such as (?P<name>...)');
}

export const actionList = () =>
  z
    .array(keys.check(verified(check)))
    .min(1)
    .describe('Done in order.');
