import { expect, test } from 'vitest';
import { within } from '../../dist/src/base/wait.js';

test('within tells work that ended from time that ran out, and passes a failure on', async () => {
  expect(await within(Promise.resolve(), Number.POSITIVE_INFINITY)).toBe(true);
  expect(await within(new Promise(() => {}), -1)).toBe(false);
  await expect(within(Promise.reject(new Error('broken')), 60_000)).rejects.toThrow('broken');
});
