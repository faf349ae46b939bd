import { expect, test, vi } from 'vitest';
import { ChildReceiver } from '../../../../dist/src/components/receivers/receiver-creator/child.js';
import { Status } from '../../../../dist/src/contract/status.js';
import { fakeContext } from '../../../support/in-process.js';
import { until } from '../../../support/wait.js';

test('a receiver whose start fails is stopped, since it may have opened something', async () => {
  const receiver = { start: () => Promise.reject(new Error('no such file')), stop: vi.fn() };
  const definition = { type: 'given', module: 'data:text/javascript,export const create = (config) => config' };
  const context = { ...fakeContext(), status: new Status(() => {}) };
  const child = new ChildReceiver({ definition, config: receiver }, context, undefined);
  await until(() => context.lines.some(({ fields }) => fields.reason === 'no such file'));
  child.endNow();
  await child.ended;
  expect(receiver.stop).toHaveBeenCalledOnce();
});
