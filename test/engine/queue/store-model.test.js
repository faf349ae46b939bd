// Random use of a store from both ends, held against a plain list.
import assert from 'node:assert/strict';
import { test } from 'vitest';
import { MemoryStore } from '../../../dist/src/engine/queue/memory-store.js';
import { dice } from '../../sim/clock.js';
import { Bench, idOf, range } from './stores.js';

const SEEDS = Number(process.env.STORE_SEEDS ?? 20);
const sum = (list) => list.reduce((total, { bytes }) => total + bytes, 0);

function benchFor(seed) {
  const { pick } = dice(~seed);
  const sizes = { segmentBytes: pick([300, 2000, 20_000]), readBytes: pick([200, 1000, 8000]) };
  return new Bench({ seed, ...sizes, cacheBytes: pick([0, 5000, 200_000]), cachesAppends: pick([true, true, false]) });
}

/** The model: each entry is `unread`, `out` or `released`. */
class Model {
  all = [];

  constructor(bench, store) {
    Object.assign(this, { bench, store });
  }

  in(...states) {
    return this.all.filter(({ state }) => states.includes(state));
  }

  async append() {
    const { below, chance } = this.bench.dice;
    const added = range(0, 1 + below(6)).map((index) => {
      const entry = this.bench.entry(this.all.length + index, 4 + below(chance(0.1) ? 3000 : 100));
      return { id: idOf(entry), bytes: entry.payload.length, at: entry.enqueuedAt, state: 'unread', entry };
    });
    const errors = await this.bench.append(this.store, ...added.map(({ entry }) => entry));
    for (const [index, each] of added.entries()) this.all.push(errors[index] ? { ...each, state: 'refused' } : each);
  }

  /** Takes from one end. A disk log may serve the end of an older run instead of the newest entry. */
  async take(isNewest) {
    const { store } = this;
    const unread = this.in('unread');
    const entry = await this.bench.wait(store, () => (isNewest ? store.nextNewest(0) : store.next()));
    if (unread.length === 0) return assert.equal(entry, undefined);
    const taken = this.all[idOf(entry)];
    const following = this.all.slice(taken.id + 1).find(({ state }) => state !== 'refused');
    assert.equal(taken.state, 'unread');
    if (!isNewest) assert.equal(taken, unread[0]);
    else if (store instanceof MemoryStore) assert.equal(taken, unread.at(-1));
    else assert.notEqual(following?.state, 'unread');
    assert.deepEqual([entry.payload.length, entry.enqueuedAt], [taken.bytes, taken.at]);
    Object.assign(taken, { state: 'out', entry });
  }

  async step() {
    const { store, bench } = this;
    const { pick, below } = bench.dice;
    const out = pick(this.in('out'));
    const action = pick(['append', 'oldest', 'newest', 'newest', 'release', 'release', 'put back', 'other']);
    if (action === 'append') await this.append();
    else if (action === 'oldest' || action === 'newest') await this.take(action === 'newest');
    else if (action === 'release' && out) {
      store.release(out.entry);
      out.state = 'released';
    } else if (action === 'put back' && out) {
      store.putBack(out.entry);
      out.state = 'unread';
    } else if (below(10) === 0) {
      store.rewind();
      for (const each of this.in('out')) each.state = 'unread';
    } else {
      assert.equal(store.nextNewest(bench.clock.now() + 1), undefined);
      await bench.clock.run(pick([0, 2, 1200]));
    }
  }

  check() {
    const { store } = this;
    const [held, unread] = [this.in('unread', 'out'), this.in('unread')];
    assert.deepEqual(store.backlog, { entries: held.length, items: held.length, bytes: sum(held) });
    assert.equal(store.hasUnread, unread.length > 0);
    if (held[0]?.state === 'unread') assert(store.oldestAt <= held[0].at);
    else assert.equal(store.oldestAt, held[0]?.at);
  }
}

async function forSeeds(run) {
  for (const seed of range(0, SEEDS))
    await run(benchFor(seed)).catch((error) => {
      throw new Error(`seed ${seed}`, { cause: error });
    });
}

test('a memory store gives each entry once, from the end that is asked for', () =>
  forSeeds(async (bench) => {
    const model = new Model(bench, new MemoryStore());
    for (let step = 0; step < 150; step++) {
      await model.step();
      model.check();
    }
  }));

test('a disk log does the same, and knows its exact backlog after each crash', () =>
  forSeeds(async (bench) => {
    const model = new Model(bench, await bench.open());
    for (let step = 0; step < 300; step++) {
      await model.step();
      if (bench.dice.chance(0.02)) {
        const cutsPower = bench.dice.chance(0.5);
        await bench.clock.run(cutsPower ? 2500 : 1);
        model.store = await bench.crash({ cutsPower });
        for (const each of model.in('out')) each.state = 'unread';
      }
      model.check();
    }
    model.store.rewind();
    const left = model.in('unread', 'out').map(({ id }) => id);
    assert.deepEqual(await bench.drain(model.store), left);
    await bench.clock.run(3000);
    assert.deepEqual([bench.segments, bench.lostItems, bench.failures, bench.cache.bytes], [[], 0, [], 0]);
  }));

test('a disk log loses nothing when calls fail and the power is cut at any moment', () =>
  forSeeds(async (bench) => {
    const model = new Model(bench, await bench.open());
    bench.fails = () => bench.dice.chance(0.03);
    for (let steps = 50 + bench.dice.below(150); steps > 0; steps--) await model.step();
    bench.fails = () => false;
    const store = await bench.crash({ cutsPower: true });
    const ids = await bench.drain(store, () => (bench.dice.chance(0.3) ? store.next() : store.nextNewest(0)));
    for (const { id } of model.in('unread', 'out')) assert(ids.includes(id), `${id} is lost`);
    assert.deepEqual([new Set(ids).size, bench.lostItems, store.backlog.bytes], [ids.length, 0, 0]);
  }));

test('damage is counted once, from whichever end the reader meets it', () =>
  forSeeds(async (bench) => {
    const { pick, below, chance } = bench.dice;
    const model = new Model(bench, await bench.open());
    for (let count = 0; count < 30; count++) await model.append();
    await bench.clock.finish(model.store.close());
    for (let count = 0; count < 3 && bench.segments.length > 0; count++) {
      const path = pick(bench.segments);
      const bytes = Buffer.from(bench.disk.files().get(path));
      const at = below(bytes.length);
      const zeroed = () => bytes.fill(0, at, Math.min(bytes.length, at + pick([1, 500])));
      bench.disk.overwrite(path, pick([zeroed, zeroed, () => bytes.subarray(0, at), () => undefined])());
    }
    const odds = pick([0, 0.5]);
    let store = await bench.crash();
    const take = () => (chance(odds) ? store.next() : store.nextNewest(0));
    const ids = await bench.drain(store, take, below(100));
    await bench.clock.finish(store.close());
    store = await bench.crash();
    ids.push(...(await bench.drain(store, take)));
    assert.deepEqual([new Set(ids).size, ids.length + bench.lostItems], [ids.length, model.all.length]);
    assert.deepEqual(store.backlog, { entries: 0, items: 0, bytes: 0 });
  }));
