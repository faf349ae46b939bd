// Turns a target's `validations` into tests of a response body.
import { valueAt } from '../../../config/document.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Validation } from './definition.ts';

export interface BodyTest {
  /** The value of `validation.type`. */
  readonly type: string;
  passes(body: Buffer): boolean;
}

function jsonTest(path: string, expected: string | undefined): BodyTest['passes'] {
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
        (expected === undefined || expected === (typeof value === 'string' ? value : JSON.stringify(value)))
      );
    } catch {
      return false;
    }
  };
}

export function testsOf({
  contains,
  not_contains,
  regex,
  json_path,
  equals,
  min_size,
  max_size,
}: Validation): BodyTest[] {
  const tests: BodyTest[] = [];
  const pattern = regex === undefined ? undefined : new Pattern(regex);
  if (contains !== undefined) tests.push({ type: 'contains', passes: (body) => body.includes(contains) });
  if (not_contains !== undefined) tests.push({ type: 'not_contains', passes: (body) => !body.includes(not_contains) });
  if (pattern) tests.push({ type: 'regex', passes: (body) => pattern.test(body.toString()) });
  if (json_path !== undefined) tests.push({ type: 'json_path', passes: jsonTest(json_path, equals) });
  if (min_size !== undefined) tests.push({ type: 'min_size', passes: (body) => body.length >= min_size });
  if (max_size !== undefined) tests.push({ type: 'max_size', passes: (body) => body.length <= max_size });
  return tests;
}
