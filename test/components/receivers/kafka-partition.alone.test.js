import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { writeBatch } from '../../../dist/src/clients/kafka/records.js';
import { PartitionMemory } from '../../../dist/src/components/receivers/kafka/memory.js';
import { Partition } from '../../../dist/src/components/receivers/kafka/partition.js';
import { fakeContext } from '../../support/in-process.js';
import { withoutPackages } from '../../support/missing-packages.js';

// As on a platform that the library has no build for.
withoutPackages('lz4-napi');

test('a codec that cannot be loaded stops the partition, and no batch is set aside for it', async () => {
  const status = { clear() {}, report: vi.fn() };
  const shared = { config: {}, context: { ...fakeContext(), status }, deadLetter: vi.fn(), wantsMore() {} };
  const partition = new Partition({ topic: 'logs', partition: 0 }, ['logs'], 0, shared, new PartitionMemory());
  const lz4 = { number: 3, compress: (plain) => plain };
  const records = Buffer.concat(writeBatch([{ value: Buffer.from('line'), headers: [] }], 0, lz4));
  partition.take({ records, endOffset: 1 });
  await once(partition.closed, 'abort');
  expect(status.report).toHaveBeenCalledWith(
    'permanent_error',
    expect.stringContaining('lz4 library cannot be loaded'),
  );
  expect(shared.deadLetter).not.toHaveBeenCalled();
  expect(partition.stored).toBe(0);
});
