import { describe, expect, test } from 'vitest';
import { withAck } from '../../../dist/src/engine/delivery/ack.js';
import { DOWN, INVALID, Rig, requestOf, UNAUTHORISED } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const start = (queue = {}, options = {}) =>
  new Rig({ out: { sending_queue: { storage: 'disk', ...queue }, metadataKeys: ['t'] } }, options).start();
const offer = (rig, tenant, body) => rig.offer([body], { metadata: { t: tenant } });
const takenOf = (rig, tenant) => rig.taken.filter(({ metadata }) => metadata.t === tenant);

/** Offers each of `bodies` for the tenant, `everyMs` apart. */
async function trickle(rig, tenant, bodies, everyMs) {
  for (const body of bodies) {
    offer(rig, tenant, body);
    await rig.clock.run(everyMs);
  }
}

test('tenants that behave alike share num_consumers', async () => {
  const rig = await start({ num_consumers: 3 });
  let [calls, most] = [0, 0];
  rig.answer = async () => {
    most = Math.max(most, ++calls);
    await rig.clock.sleep(20);
    calls--;
  };
  for (const body of numbered('line', 200)) offer(rig, body.slice(-1), body);
  await rig.clock.run(100);
  await rig.drained();
  expect(most).toBe(3);
});

test('a quiet tenant does not wait for its turn behind a hundred that flood', async () => {
  const rig = await start({ num_consumers: 2 });
  rig.answer = ({ metadata }) => (metadata.t === 'quiet' ? undefined : rig.clock.sleep(80));
  for (const tenant of numbered('flood', 100)) for (const body of numbered(tenant, 10)) offer(rig, tenant, body);
  await rig.clock.run(6000);
  await trickle(rig, 'quiet', numbered('line', 20), 100);
  await rig.clock.run(500);
  expect([takenOf(rig, 'quiet').length, rig.backlog > 500]).toEqual([20, true]);
});

test("a tenant whose data is all rejected changes neither another's batches nor their order", async () => {
  const rig = await start({ num_consumers: 1, batch: { min_size: 10, flush_timeout: '5s' } });
  rig.answer = ({ metadata }) => (metadata.t === 'bad' ? INVALID : undefined);
  const bodies = numbered('line', 200);
  for (const body of bodies) {
    offer(rig, 'bad', body);
    await trickle(rig, 'good', [body], 100);
  }
  expect(takenOf(rig, 'good').flatMap((call) => call.bodies)).toEqual(bodies);
  expect(takenOf(rig, 'good')).toHaveLength(20);
});

test('a new tenant gets through while hundreds hang for longer than it can wait', async () => {
  const rig = await new Rig({
    out: { sending_queue: { storage: 'disk' }, timeout: '5m', metadataKeys: ['t'] },
  }).start();
  rig.answer = ({ metadata }) => (metadata.t === 'well' ? undefined : new Promise(() => {}));
  for (const tenant of numbered('hangs', 400)) offer(rig, tenant, tenant);
  await rig.clock.run(6000);
  await trickle(rig, 'well', numbered('line', 30), 100);
  await rig.clock.run(2000);
  expect(takenOf(rig, 'well')).toHaveLength(30);
});

test('a refused backlog becomes dead letters on every shard, though new data comes to only one', async () => {
  const rig = await new Rig({ out: { sending_queue: { storage: 'disk' } } }).start(2);
  rig.answer = () => DOWN;
  for (const body of numbered('old', 100)) await rig.send([body]);
  await rig.clock.run(60_000);
  rig.answer = ({ bodies }) => (bodies[0].startsWith('old') ? INVALID : undefined);
  await rig.send(['new']);
  await rig.drained(90_000);
  expect([rig.bodies, (await rig.deadLetters()).length]).toEqual([['new'], 100]);
});

test('a shutdown sends all that a queue in memory has parked', async () => {
  const rig = await start({ storage: undefined, queue_size: 10_000 });
  rig.answer = ({ metadata }) => (metadata.t === 'well' ? undefined : DOWN);
  for (const tenant of numbered('stuck', 100)) for (const body of numbered(tenant, 40)) offer(rig, tenant, body);
  await trickle(rig, 'well', numbered('line', 20), 500);
  rig.answer = () => undefined;
  await rig.stop();
  expect(new Set(rig.bodies).size).toBe(4020);
});

test('data that is being parked counts once against the limit', async () => {
  const rig = await start({ max_bytes: '100KiB' });
  rig.answer = ({ metadata }) => (metadata.t === 'well' ? undefined : DOWN);
  for (const body of numbered('line', 70)) offer(rig, 'stuck', body.padEnd(1000));
  offer(rig, 'well', 'line');
  let most = 0;
  await rig.clock.run(3000, () => {
    most = Math.max(most, rig.metric('sluice_queue_items'));
  });
  expect([rig.metric('sluice_parked_items'), most]).toEqual([70, 71]);
});

test('what a failing tenant cannot put back does not stop the parking log of another', async () => {
  const batch = { min_size: 10, max_size: 10, sizer: 'items' };
  const rig = await start({ num_consumers: 1, batch }, { windowBytes: 65_536 });
  const callsLeft = { well: Infinity, half: 0, back: 0 };
  rig.answer = ({ metadata }) => (callsLeft[metadata.t]-- > 0 ? undefined : DOWN);
  for (const tenant of ['half', 'back']) offer(rig, tenant, tenant);
  await trickle(rig, 'well', numbered('line', 10), 1000);
  rig.offer(numbered('x'.repeat(100), 800), { metadata: { t: 'half' } });
  callsLeft.half = 2;
  await rig.clock.run(120_000);
  callsLeft.back = Infinity;
  await rig.clock.run(60_000);
  expect([takenOf(rig, 'half').length, takenOf(rig, 'back').length]).toEqual([2, 1]);
});

test('a shutdown waits for consumers that rest after a failure', async () => {
  const rig = await start({ storage: undefined, num_consumers: 1 });
  rig.answer = () => DOWN;
  for (const tenant of numbered('stuck', 300)) offer(rig, tenant, tenant);
  await rig.clock.run(9000);
  rig.answer = () => undefined;
  await rig.stop();
  expect(rig.bodies.length).toBeGreaterThanOrEqual(299);
});

describe('of more stuck tenants than get a parking log each,', () => {
  const tenants = numbered('stuck', 60);

  async function parkAll(answer) {
    const rig = await start();
    rig.answer = ({ metadata }) => (metadata.t === 'well' ? undefined : answer);
    for (const tenant of tenants) for (const body of numbered(tenant, 3)) offer(rig, tenant, body);
    await trickle(rig, 'well', numbered('line', 10), 500);
    expect(rig.metric('sluice_parked_items')).toBe(180);
    return rig;
  }

  test('one that recovers is delivered while the others stay stuck, also after a restart', async () => {
    const rig = await parkAll(DOWN);
    rig.kill();
    rig.answer = ({ metadata }) => (metadata.t === tenants[59] ? undefined : DOWN);
    await (await rig.start()).clock.run(60_000);
    expect(takenOf(rig, tenants[59])).toHaveLength(3);
    rig.answer = () => undefined;
    await rig.drained();
    expect(new Set(rig.bodies).size).toBe(190);
  });

  test('none is called before its Retry-After has passed', async () => {
    const rig = await parkAll({ ...DOWN, afterMs: 300_000 });
    const calls = rig.attempts.length;
    await rig.clock.run(280_000);
    expect(rig.attempts).toHaveLength(calls);
    rig.answer = () => undefined;
    await rig.drained(60_000);
  });
});

test('a backlog that is refused with a 403 while new data is taken ends as dead letters', async () => {
  const rig = await new Rig({ out: { sending_queue: { storage: 'disk' } } }).start();
  rig.answer = () => DOWN;
  for (const body of numbered('old', 100)) await rig.send([body]);
  await rig.clock.run(60_000);
  rig.answer = ({ bodies }) =>
    bodies[0].startsWith('old') ? { ...UNAUTHORISED, cause: 'permission_denied' } : undefined;
  await rig.clock.run(60_000);
  for (const body of numbered('new', 40)) {
    await rig.send([body]);
    await rig.clock.run(3000);
    expect(rig.bodies.at(-1)).toBe(body);
  }
  expect(await rig.deadLetters()).toHaveLength(100);
});

test('a queue in memory counts what its tiny requests take beside their bytes', async () => {
  const queue = { sizer: 'bytes', queue_size: '4MiB' };
  const rig = await new Rig({ out: { sending_queue: queue, metadataKeys: ['t'] } }).start();
  rig.answer = () => new Promise(() => {});
  const tenant = 'x'.repeat(16_000);
  let taken = 0;
  while (taken < 2000 && offer(rig, tenant, 'line').answer === 'ok') taken++;
  expect(taken).toBeGreaterThan(500);
  expect(taken).toBeLessThan(800);
});

test('a request of more batches than queue_size is taken whole', async () => {
  const rig = await new Rig({ out: { sending_queue: { queue_size: 2 } } }).start();
  const [{ admission, deliveries }] = rig.shards;
  const answers = [];
  withAck(admission, { settled: (refusal) => answers.push(refusal) }, (ack) => {
    for (const body of numbered('line', 5))
      deliveries[0].consume({ signal: 'logs', bytes: requestOf([body]), items: 1, metadata: {}, ack });
  });
  expect(answers).toEqual([undefined]);
  await rig.drained();
  expect(rig.bodies).toHaveLength(5);
});
