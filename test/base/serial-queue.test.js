import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SerialQueue } from '../../dist/src/base/serial-queue.js';

test('tasks run one at a time and in order, and one that fails costs only its own caller', async () => {
  const queue = new SerialQueue();
  const steps = [];
  const task = (name) => async () => {
    steps.push(`${name} begins`);
    await nextTurn();
    steps.push(`${name} ends`);
    if (name === 'b') throw new Error('b failed');
    return name;
  };
  const results = Promise.allSettled(['a', 'b', 'c'].map((name) => queue.run(task(name))));
  expect(steps).toEqual([]);
  await queue.idle();
  expect(steps).toEqual(['a begins', 'a ends', 'b begins', 'b ends', 'c begins', 'c ends']);
  expect((await results).map(({ value, reason }) => value ?? reason.message)).toEqual(['a', 'b failed', 'c']);
});
