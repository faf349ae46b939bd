// Validates each incoming request once, with the addon or its fallback, and repairs a request that fails.
import { addon } from '../base/addon/addon.ts';
import type { Room } from './build/bounded-writer.ts';
import { checkFallback } from './check.ts';
import { repair, type Validated } from './repair.ts';
import { RULES } from './rules.ts';
import { type MessageType, REQUEST_TYPE } from './schema.ts';
import type { Signal } from './signal.ts';

const check: (root: number, request: Buffer) => number = addon?.validate.bind(null, RULES) ?? checkFallback;

/** Returns undefined if the request needs repair. */
export function ifValid(root: MessageType, request: Buffer): Validated | undefined {
  const items = check(root.index, request);
  return items < 0 ? undefined : { bytes: request, items, rejectedItems: 0, reason: '', repairedStrings: 0 };
}

/**
 * Checks an export request in full: structure, depth, UTF-8 and ID lengths. Invalid UTF-8 is repaired, a bad record is
 * left out, and broken framing throws a WireError. Everything downstream relies on this. A repair that outgrows `room`
 * throws a RefusalError.
 */
export function validate(signal: Signal, request: Buffer, room?: Room): Validated {
  const root = REQUEST_TYPE[signal];
  return ifValid(root, request) ?? repair(root, request, room);
}
