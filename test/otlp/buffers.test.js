// How long a batch's bytes last. Requests here are large, so they are freed with or without SLUICE_CHECK_BUFFERS.
import { describe, expect, test } from 'vitest';
import { withAck } from '../../dist/src/engine/delivery/ack.js';
import { pass } from '../../dist/src/engine/shard/edges.js';
import { keep } from '../../dist/src/otlp/keep.js';
import { LOG } from '../../dist/src/otlp/view/fields.js';
import { writeValue } from '../../dist/src/otlp/view/value.js';
import { View } from '../../dist/src/otlp/view/view.js';
import { encoded } from '../../dist/src/otlp/writer.js';
import { attributes, itemsOf, logs } from '../support/data.js';
import { decode, encode } from '../support/proto.js';

const FREED = /read after its batch was acknowledged; call keep/;
const ADMITS_ALL = { admit: (ack) => ack.release() };

/** Gives `use` a view of a request as a receiver would, and returns its result once the request is acknowledged. */
function afterAcknowledgement(items, use) {
  const records = Array.from({ length: items }, (_, index) => ({
    body: { stringValue: `line ${index}` },
    traceId: Buffer.alloc(16, 7),
    attributes: attributes({ user: 'ada' }),
  }));
  // The size from which a buffer is freed grows with Node's pool, which differs between its releases.
  const service = items > 2 ? 'shop'.padEnd(2 * Buffer.poolSize) : 'shop';
  const bytes = Buffer.from(new Uint8Array(encode('logs', logs(records, service))).buffer);
  let result;
  const { refusal } = withAck(ADMITS_ALL, { settled() {} }, (ack) => {
    ack.own(bytes);
    const view = new View({ signal: 'logs', bytes, items, metadata: {}, ack });
    result = use(view, view.root.children[0].children[0].children);
  });
  expect(refusal).toBeUndefined();
  return result;
}

test('what a component keeps stays whole after its request is freed', () => {
  const kept = afterAcknowledgement(1000, (view, records) => {
    records[1].attributes.set('edited', true);
    return {
      original: view.batch.bytes.buffer,
      part: keep(view.part(records.slice(1))),
      record: keep(records[0]),
      edited: keep(records[1]),
      map: keep(records[2].attributes),
      list: keep([records[3].attributes, 1n, 1]),
      traceId: keep(records[4].get(LOG.traceId)),
    };
  });
  expect(kept.original.byteLength).toBe(0);
  expect(itemsOf(decode('logs', kept.part.bytes))).toHaveLength(999);
  expect(kept.record.get(LOG.body)).toBe('line 0');
  expect(kept.record.encode().length).toBeLessThan(100);
  expect(kept.edited.attributes.keys()).toEqual(['user', 'edited']);
  expect(kept.map.get('user')).toBe('ada');
  expect([kept.list[0].get('user'), ...kept.list.slice(1)]).toEqual(['ada', 1n, 1]);
  expect(kept.traceId).toEqual(Buffer.alloc(16, 7));
});

test('a view that is kept keeps its whole batch', () => {
  const view = afterAcknowledgement(1000, (view) => keep(view));
  expect(view.root.children[0].children[0].children[999].get(LOG.body)).toBe('line 999');
});

test('a record or map that was not kept throws, and does not read as empty', () => {
  const { fork, map, batch } = afterAcknowledgement(1000, (view, [record]) => {
    expect(record.attributes.size).toBe(1);
    return { fork: record.fork(), map: record.attributes, batch: view.batch };
  });
  expect(() => fork.get(LOG.body)).toThrow(FREED);
  expect(() => fork.encode()).toThrow(FREED);
  expect(() => map.get('user')).toThrow(FREED);
  expect(() => keep(map)).toThrow(FREED);
  expect(() => keep(batch)).toThrow(FREED);
});

test('a part or a byte value that was not kept is refused, and does not go out empty', () => {
  const { part, traceId } = afterAcknowledgement(1000, (view, records) => ({
    part: view.part(records.slice(1)),
    traceId: records[0].get(LOG.traceId),
  }));
  const [sent, logged] = [[], []];
  const log = { error: (_, { error }) => logged.push(error) };
  const { refusal } = withAck(ADMITS_ALL, { settled() {} }, (ack) =>
    pass({ consume: (batch) => sent.push(batch) }, { ...part, ack }, log),
  );
  expect([sent, refusal.message, logged]).toEqual([[], expect.stringMatching(FREED), [expect.stringMatching(FREED)]]);
  expect(() => new View(part)).toThrow(FREED);
  expect(() => keep(traceId)).toThrow(FREED);
  expect(() => encoded((out) => writeValue(out, traceId))).toThrow(FREED);
});

test('a batch that is passed on after its request was admitted fails the request, and is not admitted by itself', () => {
  const [admitted, sent] = [[], []];
  const admitter = { admit: (ack) => admitted.push(ack) };
  const ack = withAck(admitter, { settled() {} }, () => {});
  pass({ consume: (batch) => sent.push(batch) }, { bytes: Buffer.from('late'), items: 1, ack }, { error() {} });
  expect([admitted.length, sent, ack.refusal.message]).toEqual([1, [], expect.stringContaining('deferAdmission')]);
  expect(() => ack.deferAdmission()).toThrow('after its request was admitted');
});

describe.runIf(process.env.SLUICE_CHECK_BUFFERS === '1')('with SLUICE_CHECK_BUFFERS', () => {
  test('a request of two records is freed too, and its parts and byte values throw', () => {
    const { batch, part, traceId } = afterAcknowledgement(2, (view, [record]) => ({
      batch: view.batch,
      part: view.part([record]),
      traceId: record.get(LOG.traceId),
    }));
    expect(() => batch.bytes.length).toThrow(FREED);
    expect(() => new View(part)).toThrow(FREED);
    expect(() => traceId.toString('hex')).toThrow(FREED);
  });
});

test('a deferral counts once however often it is ended, and a settled acknowledgement takes no more', () => {
  const events = [];
  const admitter = { admit: (ack) => events.push('admitted') && ack.release() };
  let deferrals;
  const ack = withAck(admitter, { settled: (refusal) => events.push(refusal?.message ?? 'stored') }, (ack) => {
    deferrals = [ack.deferAdmission(), ack.deferAdmission(), ack.deferAnswer(), ack.deferAnswer()];
  });
  const steps = deferrals.map((end) => {
    end();
    end();
    return events.join();
  });
  expect(steps).toEqual(['', 'admitted', 'admitted', 'admitted,stored']);
  expect(() => ack.deferAnswer()).toThrow('used after it had settled');
});

test('what a source throws while it sends becomes the refusal, and nothing is left open', () => {
  const heard = [];
  withAck(ADMITS_ALL, { settled: ({ message }) => heard.push(message) }, () => {
    throw new Error('broken');
  });
  expect(heard).toEqual(['broken']);
});
