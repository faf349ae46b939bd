import { describe, expect, test } from 'vitest';
import { DOWN, Rig } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const BY_TENANT = { batch: { min_size: 0, partition: { metadata_keys: ['t'] } } };
/** The rig's router sends a body that starts with 0 to a, and one that starts with 1 to b. */
const TWO_BACKENDS = { destinations: ['a', 'b'] };
const isStuck = (body) => body.startsWith('0');
const send = (rig, body) => rig.send([body], { metadata: { t: body[0] } });

async function start(queue, options, stuckAnswer = () => DOWN) {
  const rig = await new Rig({ out: { sending_queue: { storage: 'disk', ...queue } } }, options).start();
  rig.answer = ({ bodies }) => (bodies.some(isStuck) ? stuckAnswer() : undefined);
  return rig;
}

/** Sends for both in turn, and returns the bodies that were acknowledged. */
async function sendBoth(rig, count) {
  const acknowledged = [];
  for (const body of numbered('line', count).flatMap((line) => [`0 ${line}`, `1 ${line}`])) {
    if ((await send(rig, body)) === 'ok') acknowledged.push(body);
    await rig.clock.run(200);
  }
  return acknowledged;
}

describe.each([
  ['tenant', BY_TENANT, {}],
  ['backend', {}, TWO_BACKENDS],
])('a stuck %s', (_name, queue, options) => {
  test.each([
    ['refuses', () => DOWN],
    ['hangs', () => new Promise(() => {})],
  ])(
    'that %s is parked: the others flow, their space returns, and it all survives a power cut',
    async (_how, answer) => {
      const rig = await start({ ...queue, queue_size: 50 }, options, answer);
      const bodies = await sendBoth(rig, 100);
      await rig.clock.run(10_000);
      expect(bodies).toHaveLength(200);
      expect(rig.bodies.toSorted()).toEqual(bodies.filter((body) => !isStuck(body)).sort());
      expect([rig.metric('sluice_parked_items'), rig.disk.used(/\/log\/.*seg$/)]).toEqual([100, 0]);

      rig.kill();
      rig.disk.cutPower();
      rig.answer = () => undefined;
      await (await rig.start()).drained();
      await rig.clock.run(5000);
      expect(rig.bodies.toSorted()).toEqual(bodies.toSorted());
      expect(rig.disk.used(/parked/)).toBe(0);
    },
  );

  test('that is only slow stays parked until it has caught up, and so does not fill the queue', async () => {
    const slowly = () => new Promise((resolve) => rig.clock.after(1500, resolve));
    const rig = await start({ ...queue, queue_size: 40, num_consumers: 2 }, options, slowly);
    expect(await sendBoth(rig, 300)).toHaveLength(600);
    await rig.drained();
    await rig.clock.run(5000);
    expect([rig.bodies.length, rig.disk.used(/parked/)]).toEqual([600, 0]);
  });

  test('with a full parking log is refused alone', async () => {
    const rig = await start({ ...queue, parking: { max_bytes: '1000' } }, options);
    await sendBoth(rig, 40);
    expect((await send(rig, '0 more')).message).toMatch(/full for a stuck backend or tenant/);
    expect(await send(rig, '1 more')).toBe('ok');
    rig.answer = () => undefined;
    await rig.drained();
    expect(await send(rig, '0 more')).toBe('ok');
  });

  test('keeps its order with one consumer', async () => {
    const rig = await start({ ...queue, num_consumers: 1 }, options);
    const bodies = await sendBoth(rig, 30);
    rig.answer = () => undefined;
    bodies.push(...(await sendBoth(rig, 100)));
    await rig.drained();
    expect(rig.logged(/is parked/)).toHaveLength(1);
    expect(rig.bodies.filter(isStuck)).toEqual(bodies.filter(isStuck));
  });

  test('is parked in memory too', async () => {
    const rig = await start({ ...queue, storage: undefined, queue_size: 20 }, options);
    expect(await sendBoth(rig, 50)).toHaveLength(100);
    rig.answer = () => undefined;
    await rig.drained();
    expect(new Set(rig.bodies).size).toBe(100);
  });

  test('is not parked when all are stuck, which is an outage', async () => {
    const rig = await start(queue, options);
    rig.answer = () => DOWN;
    await sendBoth(rig, 30);
    expect(rig.disk.used(/parked/)).toBe(0);
  });
});

test("a tenant behind another's backlog, which fills the window of memory, is reached after a restart", async () => {
  const rig = await start(BY_TENANT, { segmentBytes: 1 });
  for (const body of numbered('0', 18)) await send(rig, body.padEnd(2 ** 20));
  await send(rig, '1 behind');
  rig.kill();
  await (await rig.start()).clock.run(10_000, () => rig.bodies.length > 0);
  expect(rig.bodies).toEqual(['1 behind']);
});
