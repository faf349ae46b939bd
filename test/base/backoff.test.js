import { expect, test } from 'vitest';
import { backoffMs } from '../../dist/src/base/backoff.js';

const waits = (policy, random) => [1, 2, 3, 4, 5].map((failures) => backoffMs(policy, failures, random));

test('waits grow by the multiplier up to the cap, and are spread either way', () => {
  expect(waits({ initialInterval: 100, maxInterval: 500 })).toEqual([100, 200, 400, 500, 500]);
  const policy = { initialInterval: 100, maxInterval: 1000, multiplier: 3, randomizationFactor: 0.5 };
  expect(waits(policy, 0)).toEqual([50, 150, 450, 500, 500]);
  expect(waits(policy, 0.75)).toEqual([125, 375, 1125, 1250, 1250]);
});

test('no setting and no number of failures gives a busy loop or an endless wait', () => {
  expect(backoffMs({ initialInterval: 0, maxInterval: 0 }, 5000)).toBe(1);
  expect(backoffMs({ initialInterval: 100, maxInterval: 500 }, 5000)).toBe(500);
});
