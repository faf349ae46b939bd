import { Reader, readRecordsBatch } from '@platformatic/kafka';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assign, readSubscription, writeSubscription } from '../../../dist/src/clients/kafka/assignment.js';
import { CODECS, codecNumbered } from '../../../dist/src/clients/kafka/codecs.js';
import { nameOf } from '../../../dist/src/clients/kafka/names.js';
import {
  BATCH_HEAD_BYTES,
  batchesIn,
  codecOf,
  inflateBatch,
  messagesOf,
  recordSize,
  writeBatch,
} from '../../../dist/src/clients/kafka/records.js';

const MESSAGES = [
  { key: undefined, value: Buffer.alloc(0), headers: [] },
  { key: Buffer.from('key'), value: Buffer.alloc(100_000, 'v'), headers: [['ünï', Buffer.from('code')]] },
];
const batchOf = async (codec) => Buffer.concat(writeBatch(MESSAGES, 1, await codecNumbered(CODECS.indexOf(codec))));

const readBatch = async (batch, maxBytes) => [
  ...messagesOf(batch, inflateBatch(batch, await codecOf(batch), maxBytes)),
];

test.each(CODECS)('a batch with %s is read back, and refused when it is damaged or inflates too far', async (codec) => {
  const bytes = await batchOf(codec);
  const [batch, ...others] = batchesIn(Buffer.concat([bytes, bytes.subarray(0, -1)]));
  expect([batch.nextOffset, others]).toEqual([2, []]);
  const hex = ({ key, value, headers }) => [key, value.toString('hex'), headers];
  expect((await readBatch(batch, 1e6)).map(hex)).toEqual(MESSAGES.map(hex));
  if (codec !== 'none') await expect(readBatch(batch, 50_000)).rejects.toThrow('max_decompress_batch_bytes');
  batch.bytes[batch.bytes.length - 2] ^= 1;
  await expect(readBatch(batch, 1e6)).rejects.toThrow('checksum');
});

test('another reader understands a batch, and its size is within the estimate', async () => {
  const bytes = await batchOf('none');
  expect(
    readRecordsBatch(Reader.from(bytes)).records.map(({ offsetDelta, value }) => [offsetDelta, value.length]),
  ).toEqual([
    [0, 0],
    [1, 100_000],
  ]);
  expect(bytes.length).toBeLessThanOrEqual(
    MESSAGES.reduce((sum, message) => sum + recordSize(message), BATCH_HEAD_BYTES),
  );
});

test.each(['range', 'roundrobin', 'sticky', 'cooperative-sticky'])(
  '%s deals every partition once and evenly as members come and go',
  (strategy) => {
    const rounds = fc.array(fc.uniqueArray(fc.constantFrom(...'abcde'), { minLength: 1 }), {
      minLength: 1,
      maxLength: 5,
    });
    const property = fc.property(fc.integer({ min: 1, max: 12 }), rounds, (count, groups) => {
      const partitions = Array.from({ length: count }, (_, partition) => ({ topic: 't', partition }));
      const isCooperative = strategy === 'cooperative-sticky';
      let hands = new Map();
      function rebalance(members) {
        const subscriptions = members.map((member) => {
          const previous = hands.get(member) ?? [];
          const bytes = writeSubscription(strategy, {
            topics: ['t'],
            owned: isCooperative ? previous : [],
            previous,
            generation: 1,
          });
          return [member, readSubscription(strategy, bytes)];
        });
        hands = assign(strategy, new Map(subscriptions), partitions);
      }
      for (const members of groups) {
        const owners = new Map(
          members.flatMap((member) => (hands.get(member) ?? []).map((each) => [nameOf(each), member])),
        );
        rebalance(members);
        if (isCooperative) {
          for (const [member, hand] of hands)
            for (const each of hand) expect(owners.get(nameOf(each)) ?? member).toBe(member);
          rebalance(members);
        }
        expect([...hands.values()].flat().map(nameOf).sort()).toEqual(partitions.map(nameOf).sort());
        const sizes = [...hands.values()].map((hand) => hand.length);
        expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
        const settled = (map) => [...map].map(([member, hand]) => [member, hand.map(nameOf).sort()]);
        const before = settled(hands);
        rebalance(members);
        expect(settled(hands)).toEqual(before);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  },
);
