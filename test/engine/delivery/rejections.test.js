import { describe, expect, test } from 'vitest';
import { bytesOf, cut } from '../../../dist/src/engine/delivery/entry-part.js';
import { bodiesIn, DOWN, INVALID, Rig, requestOf, TOO_LARGE, UNAUTHORISED } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const start = (queue = {}, more = {}) =>
  new Rig({ out: { sending_queue: { storage: 'disk', ...queue }, ...more } }, { segmentBytes: 65_536 }).start();
const deadBodies = async (rig) => (await rig.deadLetters()).map(({ body }) => body).sort();
const isBad = (body) => body.startsWith('bad');
const rejectBad = ({ bodies }) => (bodies.some(isBad) ? INVALID : undefined);

function offerAll(rig, bodies, each) {
  for (let at = 0; at < bodies.length; at += each) rig.offer(bodies.slice(at, at + each));
}

test('what is too large is halved down to one record, which alone is a dead letter', async () => {
  const rig = await start({ batch: {} });
  rig.answer = ({ bytes }) => (bytes > 300 ? TOO_LARGE : undefined);
  const [bodies, huge] = [numbered('line', 200), 'x'.repeat(400)];
  offerAll(rig, bodies.toSpliced(70, 0, huge), 50);
  await rig.drained();
  expect(rig.bodies.toSorted()).toEqual(bodies.toSorted());
  expect(await rig.deadLetters()).toEqual([{ body: huge, reason: 'too large' }]);
});

test('one bad record in a merged batch costs one record, and a bounded number of tries', async () => {
  const rig = await start({ batch: {} });
  rig.answer = rejectBad;
  const bodies = numbered('line', 1023);
  offerAll(rig, bodies.toSpliced(700, 0, 'bad'), 32);
  await rig.drained();
  expect(rig.bodies.toSorted()).toEqual(bodies.toSorted());
  expect(await rig.deadLetters()).toEqual([{ body: 'bad', reason: 'invalid' }]);
  expect(rig.attempts.length).toBeLessThanOrEqual(2 * Math.log2(1024) + 2);
  expect(rig.metric('otelcol_exporter_send_failed_log_records')).toBe(1);
});

test('with a bad record in every batch, the good ones still arrive promptly', async () => {
  const rig = await start({ batch: { min_size: 256 } });
  rig.answer = rejectBad;
  const bodies = numbered('line', 4096).map((body, index) => (index % 61 === 0 ? `bad ${body}` : body));
  offerAll(rig, bodies, 128);
  await rig.clock.run(10_000);
  expect(rig.bodies.toSorted()).toEqual(bodies.filter((body) => !isBad(body)).sort());
});

test('the search in a request that is bad throughout is bounded', async () => {
  const rig = await start();
  rig.answer = rejectBad;
  await rig.send(numbered('bad', 2000));
  await rig.drained();
  expect(await deadBodies(rig)).toHaveLength(2000);
  expect(rig.attempts.length).toBeLessThanOrEqual(129);
});

describe.each([
  ['a credential', UNAUTHORISED],
  ['the data', INVALID],
  ['the size', TOO_LARGE],
])('a backend that rejects everything and blames %s', (_name, outcome) => {
  test.each([{}, { batch: { min_size: 50 } }, { num_consumers: 1 }])(
    'is probed slowly, and no backlog is lost (%j)',
    async (queue) => {
      const rig = await start(queue);
      rig.answer = () => outcome;
      const bodies = numbered('line', 800);
      offerAll(rig, bodies, 8);
      await rig.clock.run(300_000);
      const early = rig.attempts.length;
      await rig.clock.run(600_000);
      expect(rig.attempts.length - early).toBeLessThanOrEqual(40);
      expect(rig.statuses.out.error).toMatch(/rejects everything/);

      rig.answer = () => undefined;
      await rig.drained(60_000);
      expect(rig.bodies.toSorted()).toEqual(bodies.toSorted());
      expect([await deadBodies(rig), rig.statuses.out.state]).toEqual([[], 'ok']);
    },
  );
});

test.each([{}, { batch: { min_size: 50 } }, { num_consumers: 1 }, { storage: undefined }])(
  "one sender's burst of bad requests looks like a broken backend, yet what follows it soon arrives (%j)",
  async (queue) => {
    const rig = await start(queue);
    rig.answer = rejectBad;
    offerAll(rig, numbered('bad', 300), 5);
    await rig.clock.run(3000);
    expect(rig.statuses.out.error).toMatch(/rejects everything/);
    rig.offer(numbered('good', 100));
    await rig.clock.run(90_000, () => rig.bodies.length === 100);
    expect(rig.bodies.toSorted()).toEqual(numbered('good', 100).sort());
  },
);

test('large requests with one bad record each fill the window of memory, and the backlog behind them still moves', async () => {
  const rig = await start();
  rig.answer = () => DOWN;
  for (const name of numbered('', 6)) await rig.send([`good${name}`.padEnd(4 * 2 ** 20), `bad${name}`]);
  await rig.stop();
  rig.answer = (attempt) => rejectBad(attempt) && rig.clock.sleep(20).then(() => INVALID);
  await rig.start();
  await rig.clock.run(10_000, () => rig.taken.length === 6);
  expect(rig.taken.length).toBe(6);
});

test('one replica in three with a stale credential makes no dead letters', async () => {
  const rig = await start();
  rig.answer = () => (rig.dice.chance(1 / 3) ? UNAUTHORISED : undefined);
  offerAll(rig, numbered('line', 500), 1);
  await rig.drained();
  expect(rig.bodies).toHaveLength(500);
});

test('a 403 that follows one record while the rest are taken ends as a dead letter', async () => {
  const rig = await start();
  rig.answer = ({ bodies }) => (bodies.some(isBad) ? UNAUTHORISED : undefined);
  await rig.send(['good', 'bad']);
  for (const body of numbered('line', 60)) {
    await rig.send([body]);
    await rig.clock.run(50);
  }
  expect([rig.bodies.length, await deadBodies(rig)]).toEqual([61, ['bad']]);
});

test('partial success is counted, and not retried', async () => {
  const rig = await start();
  rig.answer = () => ({ kind: 'partial', rejectedItems: 2, reason: 'too old' });
  await rig.send(numbered('line', 5));
  await rig.drained();
  expect(rig.attempts).toHaveLength(1);
  expect(['sent', 'send_failed'].map((what) => rig.metric(`otelcol_exporter_${what}_log_records`))).toEqual([3, 2]);
});

describe('the dead-letter store', () => {
  const expiring = { retry_on_failure: { max_elapsed_time: '1m' } };

  test('takes what has expired, with the reason, even on a full disk', async () => {
    const rig = await start({}, expiring);
    rig.answer = () => DOWN;
    await rig.send(['late']);
    rig.disk.capacity = rig.disk.used();
    await rig.drained(61_000);
    expect(await rig.deadLetters()).toEqual([{ body: 'late', reason: 'retries ended: down' }]);
  });

  test('when full leaves records queued, says so, and holds up no others', async () => {
    const rig = await start({ num_consumers: 1, dead_letters: { max_bytes: '60' } });
    rig.answer = rejectBad;
    for (const body of ['bad 1', 'good 1', 'bad 2', 'good 2', 'good 3']) {
      await rig.send([body]);
      await rig.clock.run(2000);
    }
    expect([rig.bodies, await deadBodies(rig), rig.backlog]).toEqual([['good 1', 'good 2', 'good 3'], ['bad 1'], 1]);
    expect(rig.statuses.out.error).toMatch(/dead-letter store cannot take it: it is full/);
  });

  test('drops its oldest when told to', async () => {
    const rig = await start({ dead_letters: { max_bytes: '100', when_full: 'drop_oldest' } });
    rig.answer = rejectBad;
    for (const body of numbered('bad', 5)) {
      await rig.send([body, 'good']);
      await rig.clock.run(3000);
    }
    expect(await deadBodies(rig)).toEqual(['bad 3', 'bad 4']);
    expect(rig.metric('sluice_dead_letters_dropped_items')).toBe(3);
  });
});

describe('a request that is mostly one huge resource, which every part repeats,', () => {
  const MIB = 1024 * 1024;
  const service = 'x'.repeat(2 * MIB);
  const bodies = numbered('line', 200);

  test('is not halved on and on when it is too large', async () => {
    const rig = await new Rig({ out: { sending_queue: {} } }).start();
    rig.answer = () => TOO_LARGE;
    await rig.send(bodies, { service });
    await rig.drained();
    expect(rig.metric('otelcol_exporter_send_failed_log_records')).toBe(200);
    expect(rig.attempts.length).toBeLessThan(40);
  });

  test('is cut for max_size a few parts at a time', () => {
    const payload = requestOf(bodies, service);
    const parts = cut({ origin: { entry: { signal: 'logs', payload }, parts: 1 }, payload, items: 200 }, 2, 2);
    expect(bytesOf(parts)).toBeLessThan(40 * MIB);
    expect(parts.flatMap((part) => bodiesIn(part.payload))).toEqual(bodies);
    expect(parts.filter(({ items }) => items % 2 !== 0)).toEqual([]);
  });
});
