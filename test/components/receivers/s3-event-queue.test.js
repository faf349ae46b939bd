import { SQSClient } from '@aws-sdk/client-sqs';
import { expect, test } from 'vitest';
import { clientSettings } from '../../../dist/src/clients/aws/clients.js';
import { SqsQueue } from '../../../dist/src/components/receivers/s3-event/sqs-queue.js';
import { fakeContext } from '../../support/in-process.js';
import { jsonServer } from '../../support/servers.js';
import { until } from '../../support/wait.js';

test('closing the queue ends the requests that SQS has not answered, and none is sent again', async () => {
  // It would answer a request that came again.
  const sqs = await jsonServer(() => (sqs.requests.length > 2 ? {} : undefined));
  const settings = await clientSettings({ region: 'us-east-1', endpoint: sqs.url, access_key: 'a', secret_key: 'b' });
  const queue = new SqsQueue(new SQSClient(settings), { sqs_queue_url: `${sqs.url}/1/events` }, fakeContext());
  const message = { id: '1', receipt: 'receipt' };
  const deleting = queue.delete(message).catch(({ name }) => name);
  await until(() => sqs.requests.length === 1);
  const hiding = queue.hide(message, 0);
  await until(() => sqs.requests.length === 2);
  queue.close();
  expect(await deleting).toBe('AbortError');
  await hiding;
  expect(sqs.requests).toHaveLength(2);
});
