// The `env` detector: reads resource attributes from `OTEL_RESOURCE_ATTRIBUTES`, or else from `OTEL_RESOURCE`.

import { Pattern, quotePattern } from '../../../formats/regex/pattern.ts';
import type { Config } from './definition.ts';

function matchesAny(globs: readonly string[], key: string): boolean {
  const source = (glob: string): string => quotePattern(glob).replaceAll('\\*', '.*').replaceAll('\\?', '.');
  return globs.some((glob) => new Pattern(`(?s)^${source(glob)}$`).test(key));
}

function pairOf(text: string, variable: string): [string, string] {
  const [, key, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!key) throw new Error(`${variable} must be key=value pairs with commas between them, but it has "${text}"`);
  try {
    return [key.trim(), decodeURIComponent(value.trim().replaceAll('+', ' '))];
  } catch {
    throw new Error(`${variable} has a bad percent escape in the value of ${key}: write a percent sign as %25`);
  }
}

export function detectEnvironment({ attributes: { included, excluded } }: Config['env']): [string, string][] {
  const variable = process.env.OTEL_RESOURCE_ATTRIBUTES?.trim() ? 'OTEL_RESOURCE_ATTRIBUTES' : 'OTEL_RESOURCE';
  return (process.env[variable] ?? '')
    .split(',')
    .flatMap((text) => (text.trim() === '' ? [] : [pairOf(text.trim(), variable)]))
    .filter(([key]) => (included.length === 0 || matchesAny(included, key)) && !matchesAny(excluded, key));
}
