import { expect, test } from 'vitest';
import { withoutPackages } from '../support/missing-packages.js';

withoutPackages('@platformatic/kafka', '@aws-sdk/client-s3', '@aws-sdk/client-sqs', '@redis/client');

test('only a component’s own module loads its client, and no definition does', async () => {
  await import('../../dist/src/registry.js');
  await expect(import('../../dist/src/components/exporters/kafka/exporter.js')).rejects.toThrow(
    '@platformatic/kafka is missing',
  );
});
