// Operators that make far more than they are given are paced by the storing of their output.
import { expect, test } from 'vitest';
import { chainOf } from './support.js';

const MIB = 1024 * 1024;
const GROWS = [{ type: 'add', field: 'attributes.a', value: 'a'.repeat(MIB / 4) }];
const names = (prefix, count) => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const lines = (bodies) => bodies.map((stringValue) => ({ body: { stringValue } }));

function turns(rig, count = 20) {
  for (let i = 0; i < count; i++) rig.context.clock.advance(0);
}

/** Stores all that comes out, until nothing more does. */
function storeAll(rig) {
  for (let stored = 0; stored < rig.batches.length; turns(rig, 2)) rig.batches[stored++].ack.release();
}

test('input waits while too much output is not stored, and then all of it comes out in order', () => {
  const rig = chainOf(GROWS);
  const fates = [rig.send(lines(names('a', 50)), 'flood'), rig.send(lines(names('b', 5)), 'flood')];
  turns(rig);
  expect(rig.records.length).toBeLessThan(36);
  rig.send(lines(['other']), 'neighbour');
  expect(rig.records.at(-1).body).toBe('other');
  expect(fates).toEqual([{ isSettled: false }, { isSettled: false }]);

  storeAll(rig);
  const bodies = rig.records.map(({ body }) => body).filter((body) => body !== 'other');
  expect(bodies).toEqual([...names('a', 50), ...names('b', 5)]);
  expect(fates).toEqual([{ isSettled: true }, { isSettled: true }]);
});

test('a refusal of a late slice reaches the input', () => {
  const rig = chainOf(GROWS);
  const fate = rig.send(lines(names('a', 40)), 'flood');
  turns(rig);
  rig.batches.at(-1).ack.fail({ code: 13, message: 'broken' });
  storeAll(rig);
  expect(fate).toMatchObject({ isSettled: true, refusal: { message: 'broken' } });
});

test('a stop runs the input that waits, and refuses what has no room even so', () => {
  const rig = chainOf(GROWS);
  const fates = [rig.send(lines(names('a', 40)), 'flood'), rig.send(lines(names('b', 200)), 'flood')];
  rig.chain.flush();
  storeAll(rig);
  expect(fates).toMatchObject([
    { isSettled: true, refusal: undefined },
    { isSettled: true, refusal: { message: expect.stringContaining('stopped') } },
  ]);
});

test('recombine flushes its largest record when all of them take too much memory', () => {
  const source = { source_identifier: 'attributes.source', combine_field: 'body', is_last_entry: 'body == "end"' };
  const rig = chainOf([{ type: 'recombine', ...source }]);
  const from = (name, stringValue) => ({
    body: { stringValue },
    attributes: [{ key: 'source', value: { stringValue: name } }],
  });
  rig.send([from('small', 'first')], 'small');
  for (let i = 0; i < 10; i++) rig.send([from(`large ${i}`, 'x'.repeat(MIB + i))], `large ${i}`);
  expect(rig.records.map(({ attributes }) => attributes.source)).toEqual(['large 9']);
});
