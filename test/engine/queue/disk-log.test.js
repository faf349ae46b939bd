// What a disk log costs in reads, memory, files and descriptors, and what it does when its files are deleted.
import { describe, expect, test } from 'vitest';
import { diskStoreFactory } from '../../../dist/src/engine/queue/store-factory.js';
import { Bench, idOf, range } from './stores.js';

const KIB = 1024;
const newest = (log) => () => log.nextNewest(0);

describe('newest first', () => {
  test('an entry that was just appended behind a backlog takes no read, nor does asking when none is new', async () => {
    const bench = new Bench({ cacheBytes: 8 * KIB });
    const log = await bench.open();
    await bench.fill(log, 0, 200);
    await bench.clock.run(5000);
    const since = bench.clock.now();
    for (const id of range(200, 220)) {
      expect(log.nextNewest(since)).toBeUndefined();
      await bench.fill(log, id, id + 1);
      await bench.clock.run(50);
      log.putBack(log.nextNewest(since));
      const entry = log.nextNewest(since);
      expect(idOf(entry)).toBe(id);
      log.release(entry);
    }
    await bench.clock.run(50);
    expect(bench.reads).toBe(0);
  });

  test('after a restart, a backlog drains backwards in order, with at most three times the reads', async () => {
    const readsOf = async (take, expected) => {
      const bench = new Bench({ segmentBytes: 64 * KIB, readBytes: 8 * KIB, cacheBytes: 128 * KIB });
      await bench.fill(await bench.open(), 0, 1000, { bytes: 400, group: 50 });
      const log = await bench.crash();
      bench.reads = 0;
      expect(await bench.drain(log, take(log))).toEqual(expected);
      return bench.reads;
    };
    const forwards = await readsOf((log) => () => log.next(), range(0, 1000));
    expect(await readsOf(newest, range(0, 1000).reverse())).toBeLessThan(3 * forwards);
  });

  test('a reader that input outruns leaves few gaps, and still gets recent entries', async () => {
    const bench = new Bench();
    const log = await bench.open();
    const taken = [];
    for (let id = 0; id < 3000; id += 3) {
      await bench.fill(log, id, id + 3);
      taken.push(...(await bench.drain(log, newest(log), 2)));
      await bench.clock.run(50);
    }
    const gaps = taken.toSorted((a, b) => a - b).filter((id, index, all) => id !== all[index - 1] + 1);
    expect(gaps.length).toBeLessThan(60);
    expect(Math.min(...taken.slice(-20))).toBeGreaterThan(2500);
  });

  test('spent segments in the middle go, and are not taken for lost, with more gaps than a checkpoint holds', async () => {
    const bench = new Bench({ readBytes: 64 * KIB });
    let log = await bench.open();
    await bench.fill(log, 0, 5600, { group: 100 });
    const before = bench.segments.length;
    const entries = range(0, 5600).map(() => log.next());
    const isKept = (id) => (id < 5000 ? id % 2 === 0 : id >= 5500);
    for (const entry of entries) if (!isKept(idOf(entry))) log.release(entry);
    await bench.clock.run(2500);
    expect(bench.segments).toHaveLength(before - 5);
    log = await bench.crash({ cutsPower: true });
    const ids = await bench.drain(log, newest(log));
    expect(ids.filter(isKept)).toHaveLength(2600);
    expect(ids.length).toBeLessThanOrEqual(2600 + 501);
    expect(bench.lostItems).toBe(0);
  });
});

describe('the cache', () => {
  test.each([
    ['tiny entries', 8, 8, 85],
    ['views of larger buffers', 2 * KIB, 30 * KIB, 2],
    ['small views of far larger buffers', 100, 1024 * KIB, 85],
  ])('is shared by many logs, and counts %s at their real size', async (_, bytes, bufferBytes, most) => {
    const bench = new Bench({ cacheBytes: 64 * KIB });
    const logs = [];
    for (const index of range(0, 8)) logs.push(await bench.open(`/log${index}`));
    for (const log of logs) await bench.append(log, ...range(0, 20).map((id) => bench.entry(id, bytes, bufferBytes)));
    await bench.clock.run(1);
    const inMemory = logs.flatMap((log) => range(0, 20).flatMap(() => log.nextNewest(0) ?? []));
    const buffers = new Set(inMemory.map(({ payload }) => payload.buffer));
    expect(inMemory.length).toBeLessThanOrEqual(most);
    expect([...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0)).toBeLessThanOrEqual(64 * KIB);
    for (const log of logs) {
      log.rewind();
      expect(await bench.drain(log)).toEqual(range(0, 20));
    }
  });

  test('lets an entry that is larger than itself pass through, and be put back, without a read', async () => {
    const bench = new Bench({ cacheBytes: KIB });
    const log = await bench.open();
    let entry;
    log.onChange = () => {
      entry ??= log.next();
    };
    await bench.append(log, bench.entry(7, 100 * KIB));
    for (let turn = 0; turn < 5; turn++) {
      log.putBack(entry);
      await bench.clock.run(20);
      entry = log.next();
    }
    expect([idOf(entry), bench.reads]).toEqual([7, 0]);
    log.putBack(entry);
    await bench.clock.run(2500);
    expect(bench.cache.bytes).toBe(0);
  });
});

test('an idle log holds no descriptor, and goes on in the same segment', async () => {
  const bench = new Bench();
  const log = await bench.open();
  expect(bench.openFiles).toBe(0);
  for (const id of range(0, 3)) {
    await bench.fill(log, id, id + 1);
    await bench.clock.run(3500);
    expect([bench.openFiles, bench.segments.length]).toEqual([0, 1]);
  }
  expect(await bench.drain(await bench.crash({ cutsPower: true }))).toEqual(range(0, 3));
});

describe('when someone deletes', () => {
  const TARGETS = {
    'the folder': () => ['/log'],
    'every segment': (bench) => bench.segments,
    'the first segment': (bench) => [bench.segments[0]],
    'two segments in the middle': (bench) => bench.segments.slice(2, 4),
    'the last segment': (bench) => [bench.segments.at(-1)],
    'the checkpoint': () => ['/log/checkpoint'],
  };

  test.each(Object.keys(TARGETS))('%s, the loss is counted before anything is read, and once', async (target) => {
    const bench = new Bench({ cachesAppends: false });
    let log = await bench.open();
    await bench.fill(log, 0, 210);
    for (const path of TARGETS[target](bench)) bench.disk.overwrite(path);
    const left = Math.round(bench.disk.used(/\.seg$/) / 104);
    await bench.clock.run(1500);
    expect([log.backlog.entries, bench.deletions]).toEqual([210 - bench.lostItems, 1]);
    expect(Math.abs(log.backlog.entries - left)).toBeLessThanOrEqual(1);

    await bench.fill(log, 210, 220);
    await bench.clock.run(1500);
    log = await bench.crash({ cutsPower: true });
    const ids = await bench.drain(log);
    expect([ids.slice(-10), ids.length + bench.lostItems, bench.failures]).toEqual([range(210, 220), 220, []]);
  });

  test('the folder, what is in memory still comes out', async () => {
    const bench = new Bench();
    const log = await bench.open();
    await bench.fill(log, 0, 100);
    bench.disk.overwrite('/log');
    await bench.clock.run(3000);
    expect([await bench.drain(log), bench.lostItems]).toEqual([range(0, 100), 0]);
  });

  test.each([0, 1, 5000])('the folder %i ms after an append, the next one is stored in a new file', async (ms) => {
    const bench = new Bench();
    const log = await bench.open();
    await bench.fill(log, 0, 1);
    await bench.drain(log);
    await bench.clock.run(ms);
    bench.disk.overwrite('/log');
    expect(await bench.append(log, bench.entry(1))).toEqual([undefined]);
    expect(await bench.drain(await bench.crash({ cutsPower: true }))).toEqual([1]);
  });
});

describe('a drained log that cannot be removed', () => {
  async function afterFailedRemoval(failingCall) {
    const bench = new Bench();
    const place = { root: '/', exporter: 'out', signal: 'logs', shard: 0, shards: 1, segmentBytes: 4096 };
    const factory = diskStoreFactory({ ...place, fs: bench.disk.mount(), clock: bench.clock, events: bench.events });
    const open = () => bench.clock.finish(factory.open('parked-1'));
    const log = await open();
    await bench.fill(log, 0, 5);
    await bench.drain(log);
    bench.fails = (call) => call === failingCall;
    await bench.clock.finish(log.destroy());
    await bench.clock.run(2000);
    bench.fails = () => false;
    const folders = () => bench.disk.mount().list('/queues/out/logs/0');
    expect(folders()).toEqual(['parked-1']);
    return { bench, open, folders };
  }

  test.each(['remove', 'removeFolder', 'sync'])('is removed once %s works again', async (call) => {
    const { bench, folders } = await afterFailedRemoval(call);
    await bench.clock.run(5000);
    expect(folders()).toEqual([]);
  });

  test('is left alone once it is in use again', async () => {
    const { bench, open } = await afterFailedRemoval('remove');
    await bench.fill(await open(), 5, 8);
    await bench.clock.run(60_000);
    expect(await bench.drain(await open())).toEqual([5, 6, 7]);
  });
});
