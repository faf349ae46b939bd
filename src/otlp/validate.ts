// Validates each incoming request once, with the addon or its fallback, and repairs a request that fails.
import { addon } from '../base/addon/addon.ts';
import { checkFallback } from './check.ts';
import { repair, type Validated } from './repair.ts';
import { RULES } from './rules.ts';
import { REQUEST_TYPE } from './schema.ts';
import type { Signal } from './signal.ts';

const check: (root: number, request: Buffer) => number = addon?.validate.bind(null, RULES) ?? checkFallback;

/**
 * Checks an export request in full: structure, depth, UTF-8 and ID lengths. Invalid UTF-8 is repaired, a bad record is
 * left out, and broken framing throws a WireError. Everything downstream relies on this.
 */
export function validate(signal: Signal, request: Buffer): Validated {
  const root = REQUEST_TYPE[signal];
  const items = check(root.index, request);
  return items < 0
    ? repair(root, request)
    : { bytes: request, items, rejectedItems: 0, reason: '', repairedStrings: 0 };
}
