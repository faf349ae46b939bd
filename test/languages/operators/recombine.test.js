import fc from 'fast-check';
import { expect, test } from 'vitest';
import { unavailable } from '../../../dist/src/otlp/refusal.js';
import { chainOf } from './support.js';

const JOIN = { type: 'recombine', combine_field: 'body', is_first_entry: 'body startsWith ">"', combine_with: '' };
const bodies = (rig) => rig.records.map(({ body }) => body);

test('input is acknowledged only once all that was made of it is stored, and a busy stream still settles', () => {
  const rig = chainOf([JOIN]);
  const [first, second, third] = [['>a', '1'], ['2', '>b'], ['>c']].map((lines) => rig.send(lines, 'one'));
  expect(bodies(rig)).toEqual(['>a12', '>b']);
  expect([first.isSettled, second.isSettled]).toEqual([false, false]);
  rig.batches[0].ack.release();
  expect([first.isSettled, second.isSettled]).toEqual([true, false]);
  rig.batches[1].ack.release();
  expect([second.isSettled, third.isSettled]).toEqual([true, false]);
});

test('a refusal of the joined record reaches every input that it was made of', () => {
  const rig = chainOf([JOIN]);
  const fates = [rig.send(['>a']), rig.send(['1'])];
  rig.context.clock.advance(4999);
  expect(rig.batches).toEqual([]);
  rig.context.clock.advance(1);
  expect(bodies(rig)).toEqual(['>a1']);
  rig.batches[0].ack.release(unavailable('the disk is full'));
  expect(fates.map(({ refusal }) => refusal?.message)).toEqual(['the disk is full', 'the disk is full']);
});

test('connections are not mixed, and the oldest record makes room past max_sources', () => {
  const rig = chainOf([{ ...JOIN, max_sources: 2 }]);
  for (const [line, connection] of Object.entries({ '>a': 'x', '>b': 'y', p: 'x', q: 'y', '>c': 'z' }))
    rig.send([line], connection);
  expect(bodies(rig)).toEqual(['>ap']);
  rig.chain.flush();
  expect(bodies(rig)).toEqual(['>ap', '>bq', '>c']);
});

test('an entry without the field is an error, and is not lost', () => {
  const rig = chainOf([{ ...JOIN, combine_field: 'attributes.text' }]);
  rig.send(['>a']);
  expect(bodies(rig)).toEqual(['>a']);
  expect(rig.context.total('sluice_operator_errors')).toBe(1);
});

test('however lines are cut into batches, two joins lose no text and settle every input', () => {
  const line = fc.stringMatching(/^>?[ab]{1,2};?$/);
  const second = { type: 'recombine', combine_field: 'body', is_last_entry: 'body endsWith ";"', combine_with: '' };
  const through = (chunks) => {
    const rig = chainOf([{ ...JOIN, max_batch_size: 3 }, second]);
    const fates = chunks.map((chunk) => rig.send(chunk, 'one'));
    rig.context.clock.advance(5000);
    rig.context.clock.advance(5000);
    expect(fates.at(-1).isSettled).toBe(false);
    for (const { ack } of rig.batches) ack.release();
    expect(fates.every(({ isSettled }) => isSettled)).toBe(true);
    return bodies(rig);
  };
  fc.assert(
    fc.property(fc.array(fc.array(line, { minLength: 1 }), { minLength: 1 }), (chunks) => {
      const joined = through(chunks);
      expect(joined.join('')).toBe(chunks.flat().join(''));
      expect(joined).toEqual(through([chunks.flat()]));
    }),
    { seed: 5, numRuns: 60 },
  );
});

test('records of quiet sources go on early instead of filling the window of the connection that they share', () => {
  const rig = chainOf([{ ...JOIN, source_identifier: 'body' }]);
  const fates = ['>a', '>b', '>c', '>d'].map((name) => rig.send([name.padEnd(1_000_000)], 'relay'));
  expect(bodies(rig).map((body) => body.trim())).toEqual(['>a']);
  rig.batches[0].ack.release();
  expect(fates.map(({ isSettled }) => isSettled)).toEqual([true, false, false, false]);
});
