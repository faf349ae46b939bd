import { expect, test } from 'vitest';
import { DOWN, INVALID, Rig } from '../../sim/rig.js';

test('a sync that ends after a reload does not free the bytes that the new reader is sending', async () => {
  const rig = await new Rig({ out: { sending_queue: { storage: 'disk' } } }).start();
  let isDeadLettering = false;
  rig.answer = () => INVALID;
  rig.disk.fails = (call, path) => {
    isDeadLettering ||= call === 'write' && /dead\/.*seg$/.test(path);
  };
  await rig.send(['bad']);
  await rig.clock.run(5000, () => isDeadLettering);
  rig.answer = () => rig.clock.sleep(100).then(() => DOWN);
  await rig.clock.finish(rig.reload(0));
  await rig.clock.run(1000);
  rig.answer = () => undefined;
  await rig.drained();
  expect([rig.freedWhileSending, rig.bodies]).toEqual([0, ['bad']]);
});

test('a router that outlives reloads is watched only by the current dispatcher', async () => {
  const rig = await new Rig({ out: {} }, { destinations: ['a', 'b'] }).start();
  for (let round = 0; round < 3; round++) await rig.clock.finish(rig.reload(0));
  expect(rig.router.watchers.size).toBe(1);
  await rig.stop();
  expect(rig.router.watchers.size).toBe(0);
});
