import { z } from 'zod';
import { rule, secret, section, unsupportedKey } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { pattern } from '../../../formats/regex/field.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const KEY_BYTES: Readonly<Record<string, number>> = { 'hmac-sha256': 32, 'hmac-sha512': 64 };

const keys = (meaning: string) => z.array(z.string()).default([]).describe(meaning);
const patterns = (meaning: string) => z.array(pattern()).default([]).describe(meaning);

const schema = section({
  allow_all_keys: z.boolean().default(false).describe('No key is removed.'),
  allowed_keys: keys('Every other key is removed, so an empty list removes all.'),
  ignored_keys: keys('These are never removed or masked.'),
  ignored_key_patterns: patterns('The same, for keys that match.'),
  blocked_key_patterns: patterns('The whole value of a key that matches is masked.'),
  blocked_values: patterns('The parts of a value that match are masked.'),
  allowed_values: patterns('A value that matches is not masked.'),
  redact_all_types: z.boolean().default(false).describe('Also looks at attributes that are not strings, as text.'),
  masking_string: z.string().optional().describe('What replaces a masked part. Left out, it is `****`.'),
  hash_function: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['', 'md5', 'sha1', 'sha3', 'hmac-sha256', 'hmac-sha512']))
    .prefault('')
    .describe('Replaces a masked part with its hash: md5, sha1, sha3, hmac-sha256 or hmac-sha512.'),
  hmac_key: secret().default('').describe('At least 32 bytes for hmac-sha256, and 64 for hmac-sha512.'),
  summary: z
    .enum(['debug', 'info', 'silent'])
    .default('silent')
    .describe('`info` adds `redaction.*` attributes with counts, and `debug` with the keys too.'),
  url_sanitizer: unsupportedKey('use blocked_values, or replace_pattern in a transform processor'),
  db_sanitizer: unsupportedKey('use blocked_values, or replace_pattern in a transform processor'),
}).check(
  rule('masking_string', 'cannot be set with hash_function', (all) => !(all.masking_string && all.hash_function)),
  rule(
    'hmac_key',
    'must have at least 32 bytes for hmac-sha256, and 64 for hmac-sha512',
    (all) => Buffer.byteLength(all.hmac_key) >= (KEY_BYTES[all.hash_function] ?? 0),
  ),
);

export type Config = z.output<typeof schema>;

export const redactionProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'redaction',
  summary: 'Removes attributes that are not allowed, and masks or hashes secrets in attributes and log bodies.',
  signals: SIGNALS,
  schema,
  module: new URL('./processor.js', import.meta.url),
};
