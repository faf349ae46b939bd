// The config field for a regular expression.
import { createRequire } from 'node:module';
import type { z } from 'zod';
import { parsed } from '../../config/fields.ts';
import type { Pattern } from './pattern.ts';

/** Compiles a pattern to check it. The engine is loaded only when a config has a pattern. */
export function checkPattern(source: string): Pattern {
  const engine: typeof import('./pattern.ts') = createRequire(import.meta.url)('./pattern.js');
  return new engine.Pattern(source);
}

/** A config key that holds a pattern in Go's syntax. It stays text. */
export const pattern = (): z.ZodType<string, string> => parsed((source) => checkPattern(source).source);
