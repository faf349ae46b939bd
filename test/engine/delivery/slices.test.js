import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Batcher } from '../../../dist/src/engine/delivery/batcher.js';
import { NO_FINGERPRINT } from '../../../dist/src/engine/poison/fingerprint.js';
import { ItemSlicer } from '../../../dist/src/otlp/item-walker.js';
import { SIGNALS } from '../../../dist/src/otlp/signal.js';
import { validate } from '../../../dist/src/otlp/validate.js';
import { requestOf } from '../../support/arbitrary.js';
import { itemsOf } from '../../support/data.js';
import { decode, encode } from '../../support/proto.js';
import { field, logsRequest, repeated, stringPair } from '../../support/wire.js';

test.each(SIGNALS)('the slices of any %s hold the same items under the same resources', (signal) => {
  const property = fc.property(requestOf(signal), fc.integer({ min: 1, max: 4 }), fc.nat(400), (data, most, bytes) => {
    const request = Buffer.from(encode(signal, data));
    const whole = itemsOf(decode(signal, request));
    const [slicer, found] = [new ItemSlicer(signal, request), []];
    while (found.length < whole.length) {
      const slice = slicer.take(most, bytes);
      const items = itemsOf(decode(signal, slice.bytes));
      expect([items.length, items.length > 0 && items.length <= most]).toEqual([slice.items, true]);
      found.push(...items);
    }
    expect(found).toEqual(whole);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

/** The item counts of the batches that the requests make. `between` is called after each batch. */
function batchesOf(settings, requests, between = () => {}) {
  const batcher = new Batcher(settings);
  const origins = requests.map((payload) => {
    const origin = { entry: { signal: 'logs', payload }, fingerprint: NO_FINGERPRINT, parts: 1 };
    batcher.add({ origin, payload, items: validate('logs', payload).items });
    return origin;
  });
  const counts = [];
  while (batcher.oldest) {
    const parts = batcher.take();
    for (const { origin } of parts) origin.parts--;
    counts.push(parts.reduce((sum, { payload }) => sum + validate('logs', payload).items, 0));
    between(batcher);
  }
  expect(origins.map(({ parts }) => parts)).toEqual(origins.map(() => 0));
  return counts;
}

const emptyRecords = (count, resource) => logsRequest(repeated(field(2), count), resource);

test('only an exporter that encodes gets a large entry in slices', () => {
  const requests = [emptyRecords(70_000), emptyRecords(5)];
  expect(batchesOf({}, requests)).toEqual([70_000, 5]);
  expect(batchesOf({ encodes: true }, requests)).toEqual([32_768, 32_768, 4464, 5]);
  const putBack = (batcher) => {
    for (const part of batcher.takeAll()) batcher.add(part);
  };
  expect(batchesOf({ encodes: true }, requests, putBack)).toEqual([32_768, 32_768, 4464, 5]);
});

test('slices keep to the configured batch size, be it smaller or larger', () => {
  const requests = [emptyRecords(5), emptyRecords(100_000), emptyRecords(5)];
  const sized = (size) => ({ encodes: true, batching: { sizer: 'items', minSize: size, maxSize: size } });
  expect(batchesOf(sized(30_000), requests)).toEqual([30_000, 30_000, 30_000, 10_010]);
  expect(batchesOf(sized(200_000), requests)).toEqual([100_010]);
});

test('a resource that is larger than a slice is not repeated for each record', () => {
  expect(batchesOf({ encodes: true }, [emptyRecords(1000, field(1, stringPair('big', 'x'.repeat(5e6))))])).toEqual([
    1000,
  ]);
});
