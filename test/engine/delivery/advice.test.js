import { expect, test } from 'vitest';
import { adviceOn } from '../../../dist/src/engine/delivery/advice.js';

test.each([
  [
    'item status 403: cluster_block_exception: index [a] blocked by: [FORBIDDEN/8/index write (api)];',
    /lift the block/,
  ],
  [
    'item status 429: cluster_block_exception: index [a] blocked by: [TOO_MANY_REQUESTS/12/disk usage]',
    /free its disk/,
  ],
  ['item status 403: security_exception: not allowed', /credential/],
  ['item status 429: es_rejected_execution_exception: queue is full', /num_consumers/],
])('the advice for "%s" goes by its cause', (failure, advice) => {
  expect(adviceOn(failure)).toMatch(advice);
});
