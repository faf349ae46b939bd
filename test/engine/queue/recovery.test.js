import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { crc32c } from '../../../dist/src/base/addon/crc32c.js';
import { bodiesIn, DOWN, Rig } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const ON_DISK = {
  sending_queue: { storage: 'disk', num_consumers: 4 },
  retry_on_failure: { initial_interval: '100ms', max_interval: '1s' },
};
const BODIES = numbered('record', 30).map((body) => body.padEnd(60, '.'));
const LOG = '/queues/out/logs/0/log';
const CHECKPOINT = `${LOG}/checkpoint`;

const segmentsOf = (rig) => [...rig.disk.files().keys()].filter((path) => /\/log\/[^/]+\.seg$/.test(path)).sort();

/** A stopped gateway with BODIES queued, six to a segment. */
async function withBacklog() {
  const rig = await new Rig({ out: ON_DISK }, { segmentBytes: 900 }).start();
  rig.answer = () => DOWN;
  for (const body of BODIES) expect(await rig.send([body])).toBe('ok');
  await rig.stop();
  rig.answer = () => undefined;
  return rig;
}

const damage = (rig, path, change) => rig.disk.overwrite(path, change(Buffer.from(rig.disk.files().get(path))));
const flip = (at) => (bytes) => bytes.fill(bytes[at % bytes.length] ^ 0x10, at % bytes.length, (at % bytes.length) + 1);

const DAMAGE = {
  'has a flipped byte': flip(300),
  'is truncated': (bytes) => bytes.subarray(0, 400),
  'is zero-filled': (bytes) => bytes.fill(0),
  'is empty': () => Buffer.alloc(0),
  'is missing': () => undefined,
};

describe.each(Object.entries(DAMAGE))('a file that %s', (name, change) => {
  test.each([0, 2, -1])('as segment %i costs its bad records, counted and logged once', async (index) => {
    const rig = await withBacklog();
    const path = segmentsOf(rig).at(index);
    const before = rig.disk.files().get(path);
    damage(rig, path, change);
    const after = rig.disk.files().get(path) ?? Buffer.alloc(0);
    await (await rig.start()).drained();

    const lost = BODIES.filter((body) => !rig.bodies.includes(body));
    if (name === 'has a flipped byte') expect(lost).toHaveLength(1);
    else expect(lost).toEqual(BODIES.filter((body) => before.includes(body) && !after.includes(body)));
    expect(rig.bodies).toHaveLength(BODIES.length - lost.length);
    expect(rig.metric('sluice_queue_lost_items')).toBe(lost.length);
    expect(rig.disk.used(/damaged/) > 0).toBe(after.length > 0);

    expect(await rig.send(['new'])).toBe('ok');
    await rig.stop();
    await (await rig.start()).drained();
    expect(rig.bodies.at(-1)).toBe('new');
    expect(rig.logged(/damaged and lost/)).toHaveLength(1);
  });

  test('as the checkpoint costs nothing but duplicates', async () => {
    const rig = await withBacklog();
    rig.answer = ({ bodies }) => (BODIES.indexOf(bodies[0]) < 9 ? undefined : DOWN);
    await (await rig.start()).clock.run(3000);
    await rig.stop();
    damage(rig, CHECKPOINT, name === 'has a flipped byte' ? flip(20) : change);
    rig.answer = () => undefined;
    await (await rig.start()).drained();
    expect(new Set(rig.bodies)).toEqual(new Set(BODIES));
    expect(rig.metric('sluice_queue_lost_items')).toBe(0);
  });
});

test('a flipped byte anywhere in any file costs one record at most, and the count is right', async () => {
  const property = fc.asyncProperty(fc.nat(5), fc.nat(1100), async (file, at) => {
    const rig = await withBacklog();
    damage(rig, [...segmentsOf(rig), CHECKPOINT][file], flip(at));
    await (await rig.start()).drained();
    expect(BODIES).toEqual(expect.arrayContaining(rig.bodies));
    expect(rig.bodies.length).toBeGreaterThanOrEqual(BODIES.length - 1);
    expect(rig.bodies.length + rig.metric('sluice_queue_lost_items')).toBe(BODIES.length);
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});

test.each([20, 16_384 + 20])('one bad checkpoint slot (byte %i) does not make delivered data look lost', async (at) => {
  const rig = await withBacklog();
  await (await rig.start()).drained();
  await rig.stop();
  damage(rig, CHECKPOINT, flip(at));
  await (await rig.start()).drained();
  expect(rig.bodies).toHaveLength(BODIES.length);
  expect(rig.logged(/damaged/)).toEqual([]);
});

test('a torn tail is cut off, and is no loss', async () => {
  const rig = await withBacklog();
  damage(rig, segmentsOf(rig).at(-1), (bytes) => Buffer.concat([bytes, bytes.subarray(16, 100)]));
  await (await rig.start()).drained();
  expect(rig.bodies.toSorted()).toEqual(BODIES.toSorted());
  expect(rig.logged(/cut off|lost/).map(({ fields }) => fields.bytes)).toEqual([84]);
});

test('files of a later format stop the start and are left alone', async () => {
  const rig = await withBacklog();
  damage(rig, segmentsOf(rig).at(-1), (bytes) => {
    bytes.writeUInt32LE(2, 8);
    bytes.writeUInt32LE(crc32c(bytes.subarray(0, 12), 0), 12);
    return bytes;
  });
  const before = rig.disk.used();
  await expect(rig.start()).rejects.toThrow(/format version 2.*run the release that wrote it/);
  expect(rig.disk.used()).toBe(before);
});

test.each(['a kill', 'a power cut'])('after %s, only what was in flight is sent twice', async (fault) => {
  const rig = await withBacklog();
  const hung = [BODIES[3], BODIES[17]];
  rig.answer = ({ bodies }) => (hung.includes(bodies[0]) ? new Promise(() => {}) : undefined);
  await (await rig.start()).clock.run(fault === 'a kill' ? 200 : 2500);
  expect(rig.bodies).toHaveLength(28);
  rig.kill();
  if (fault === 'a power cut') rig.disk.cutPower();
  rig.answer = () => undefined;
  await (await rig.start()).drained();
  expect(rig.bodies.slice(28).sort()).toEqual(hung.sort());
  expect(rig.metric('sluice_queue_lost_items')).toBe(0);
});

test('a small request that is stuck does not keep alive the whole chunk that it was read in', async () => {
  const rig = await new Rig({ out: ON_DISK }, { segmentBytes: 2 ** 20 }).start();
  rig.answer = () => DOWN;
  for (const body of ['small', 'large'.repeat(100_000)]) await rig.send([body]);
  await rig.stop();
  const { main } = (await rig.start()).shards[0].queues[0];
  await rig.clock.run(1000);
  main.rewind();
  const { payload } = main.next();
  expect([bodiesIn(payload), payload.buffer.byteLength < 100_000]).toEqual([['small'], true]);
});

test('one request that is stuck pins only its own segment', async () => {
  const rig = await withBacklog();
  rig.answer = ({ bodies }) => (bodies[0] === BODIES[0] ? DOWN : undefined);
  await (await rig.start()).clock.run(5000);
  expect(segmentsOf(rig)).toHaveLength(1);
});

test.each([
  [4, 1],
  [3, 2],
  [1, 3],
])('a backlog of %i shards is drained by %i', async (before, after) => {
  const rig = await new Rig({ out: ON_DISK }).start(before);
  rig.answer = () => DOWN;
  for (const body of BODIES) await rig.send([body]);
  rig.kill();
  rig.answer = () => undefined;
  await (await rig.start(after)).drained();
  await rig.clock.run(4000);
  expect(rig.bodies.toSorted()).toEqual(BODIES.toSorted());
  expect(rig.disk.used(/\.seg$/)).toBe(0);
});

describe('a disk that', () => {
  test('is full refuses as retryable, still drains, and takes data again by itself', async () => {
    const rig = await new Rig({ out: ON_DISK }).start();
    rig.disk.capacity = rig.disk.used() + 40_000;
    rig.answer = () => DOWN;
    const bodies = numbered('x'.repeat(1000), 60);
    const answers = [];
    for (const body of bodies) answers.push(await rig.send([body]));
    expect(answers.at(-1)).toMatchObject({ retryAfterMs: 1000, message: expect.stringMatching(/disk is full/) });
    expect(rig.statuses.out.state).toBe('recoverable_error');

    rig.disk.capacity = rig.disk.used();
    rig.kill();
    rig.answer = () => undefined;
    await (await rig.start()).drained();
    expect(rig.bodies.toSorted()).toEqual(bodies.filter((_, index) => answers[index] === 'ok').sort());
    await rig.clock.run(3000);
    expect(await rig.send(['again'])).toBe('ok');
  });

  test.each(['write', 'sync', 'syncFolder'])(
    'fails a %s acknowledges nothing until it works again',
    async (failing) => {
      const rig = await new Rig({ out: ON_DISK }).start();
      rig.disk.fails = (call) => call === failing;
      expect(await rig.send(['refused'])).toMatchObject({ retryAfterMs: 1000 });
      rig.disk.fails = () => false;
      await rig.clock.run(1000);
      expect(rig.statuses.out.state).toBe('ok');
      expect(await rig.send(['taken'])).toBe('ok');
      await rig.drained();
      expect(rig.bodies).toEqual(['taken']);
    },
  );

  test('fails makes a stream wait, and keeps its order', async () => {
    const rig = await new Rig({ out: { sending_queue: { storage: 'disk', num_consumers: 1 } } }).start();
    rig.disk.fails = (call) => call === 'sync';
    for (const body of BODIES) {
      rig.offer([body], { pressure: 'wait', order: 'one stream' });
      await rig.clock.run(1);
    }
    rig.disk.fails = () => false;
    await rig.clock.run(5000);
    expect(rig.bodies).toEqual(BODIES);
  });
});

test('a segment that cannot be deleted holds up no other, and is deleted once it can be', async () => {
  const rig = await withBacklog();
  const [stuck] = segmentsOf(rig);
  rig.disk.fails = (call, path) => call === 'remove' && path === stuck;
  await (await rig.start()).clock.run(10_000);
  expect([rig.bodies.length, segmentsOf(rig)]).toEqual([BODIES.length, [stuck]]);
  expect(rig.logged(/^Found queued data$/)).toHaveLength(1);
  expect(rig.logged(/could not be removed/).length).toBeGreaterThan(0);
  rig.disk.fails = () => false;
  await rig.clock.run(3000);
  expect(segmentsOf(rig)).toEqual([]);
});

describe.each(['write', 'sync'])('while the checkpoint fails to %s', (failingCall) => {
  async function drainedWith(fault) {
    const rig = await withBacklog();
    const segments = segmentsOf(rig);
    rig.disk.fails = (call, path) => call === failingCall && path === CHECKPOINT && fault();
    await (await rig.start()).clock.run(10_000);
    expect(rig.bodies).toHaveLength(BODIES.length);
    expect(rig.logged(/checkpoint could not be synced/).length).toBeGreaterThan(0);
    return { rig, segments };
  }

  test('delivered segments stay, and are deleted once it works again', async () => {
    const { rig, segments } = await drainedWith(() => true);
    expect(segmentsOf(rig)).toEqual(segments);
    rig.disk.fails = () => false;
    await rig.clock.run(3000);
    expect(segmentsOf(rig)).toEqual([]);
  });

  test('a power cut reports no delivered record as lost', async () => {
    const { rig } = await drainedWith(() => true);
    // The file system may make a deletion durable at any time.
    await rig.clock.finish(rig.disk.mount().syncFolder(LOG));
    rig.disk.fails = () => false;
    rig.kill();
    rig.disk.cutPower();
    await (await rig.start()).drained();
    expect(rig.metric('sluice_queue_lost_items')).toBe(0);
  });

  test('on a full disk, segments are deleted all the same, since nothing else makes room', async () => {
    const { rig } = await drainedWith(() => {
      throw Object.assign(new Error('no space left'), { code: 'ENOSPC' });
    });
    expect(segmentsOf(rig)).toEqual([]);
  });
});
