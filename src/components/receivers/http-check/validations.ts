import { valueAt } from '../../../config/document.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Validation } from './definition.ts';

export interface Test {
  /** The value of `validation.type`. */
  readonly type: string;
  holds(body: Buffer): boolean;
}

function jsonTest(path: string, wanted: string | undefined): Test['holds'] {
  const steps = path
    .replace(/^\$\./, '')
    .split(/[.[\]]+/)
    .filter(Boolean)
    .map((step) => (step === '#' ? 'length' : step));
  return (body) => {
    try {
      const value = valueAt(JSON.parse(body.toString()), steps);
      return (
        value !== undefined &&
        (wanted === undefined || wanted === (typeof value === 'string' ? value : JSON.stringify(value)))
      );
    } catch {
      return false;
    }
  };
}

export function testsOf({ contains, not_contains, regex, json_path, equals, min_size, max_size }: Validation): Test[] {
  const tests: Test[] = [];
  const pattern = regex === undefined ? undefined : new Pattern(regex);
  if (contains !== undefined) tests.push({ type: 'contains', holds: (body) => body.includes(contains) });
  if (not_contains !== undefined) tests.push({ type: 'not_contains', holds: (body) => !body.includes(not_contains) });
  if (pattern) tests.push({ type: 'regex', holds: (body) => pattern.test(body.toString()) });
  if (json_path !== undefined) tests.push({ type: 'json_path', holds: jsonTest(json_path, equals) });
  if (min_size !== undefined) tests.push({ type: 'min_size', holds: (body) => body.length >= min_size });
  if (max_size !== undefined) tests.push({ type: 'max_size', holds: (body) => body.length <= max_size });
  return tests;
}
