// Stores on the simulated disk, without the delivery stages above them.
import { DiskLog } from '../../../dist/src/engine/queue/disk-log.js';
import { EntryCache } from '../../../dist/src/engine/queue/entry-cache.js';
import { NO_METADATA } from '../../../dist/src/otlp/batch.js';
import { dice, SimClock } from '../../sim/clock.js';
import { SimDisk } from '../../sim/disk.js';

export const idOf = (entry) => entry.payload.readUInt32LE(0);

export class Bench {
  lostItems = 0;
  failures = [];
  reads = 0;
  deletions = 0;
  openFiles = 0;
  events = {
    lost: (_, { items }) => {
      this.lostItems += items;
    },
    failed: (_, action) => this.failures.push(action),
    deleted: () => this.deletions++,
    recovered() {},
    synced() {},
  };
  /** Which calls of the disk fail. */
  fails = () => false;

  constructor({ seed = 1, cacheBytes, ...options } = {}) {
    this.dice = dice(seed);
    this.clock = new SimClock(this.dice.random);
    this.disk = new SimDisk(this.clock, this.dice);
    this.disk.fails = (call, path) => {
      if (call === 'read') this.reads++;
      return this.fails(call, path);
    };
    this.cacheBytes = cacheBytes;
    this.cache = new EntryCache(cacheBytes);
    this.options = { segmentBytes: 4096, readBytes: 1024, cachesAppends: true, ...options };
  }

  open(folder = '/log') {
    const { clock, cache, events, options } = this;
    const mounted = this.disk.mount();
    const open = (path, mode) => {
      const file = mounted.open(path, mode);
      this.openFiles++;
      return { ...file, close: () => this.openFiles-- };
    };
    return clock.finish(
      DiskLog.open({ fs: { ...mounted, open }, root: '/', folder, clock, events, cache, ...options }),
    );
  }

  /** Ends the process, and opens the log again. */
  async crash({ cutsPower = false } = {}) {
    this.clock.dropTimers();
    this.disk.kill();
    if (cutsPower) this.disk.cutPower();
    this.cache = new EntryCache(this.cacheBytes);
    return this.open();
  }

  /** An entry whose payload starts with its ID. */
  entry(id, bytes = 40, bufferBytes = bytes) {
    const payload = Buffer.alloc(bufferBytes, 'SLQR').subarray(0, bytes);
    payload.writeUInt32LE(id);
    return { signal: 'logs', payload, items: 1, metadata: NO_METADATA, enqueuedAt: this.clock.now() };
  }

  /** Resolves to each entry's error, if it has one. */
  append(store, ...entries) {
    return this.clock.finish(Promise.all(entries.map((entry) => new Promise((done) => store.append(entry, done)))));
  }

  /** Appends entries with the IDs from `from` up to `to`, in groups. */
  async fill(store, from, to, { bytes, group = 10 } = {}) {
    for (let id = from; id < to; id += group)
      await this.append(store, ...range(id, Math.min(to, id + group)).map((each) => this.entry(each, bytes)));
  }

  /** Calls `take` again only after `onChange`, as a reader does. Undefined once nothing is unread. */
  async wait(store, take) {
    for (;;) {
      const entry = take();
      if (entry || !store.hasUnread) return entry;
      await this.clock.finish(new Promise((onChange) => Object.assign(store, { onChange })), 5000);
    }
  }

  /** Takes and releases entries, and returns their IDs. */
  async drain(store, take = () => store.next(), count = Infinity) {
    const ids = [];
    while (ids.length < count) {
      const entry = await this.wait(store, take);
      if (!entry) break;
      ids.push(idOf(entry));
      store.release(entry);
    }
    return ids;
  }

  get segments() {
    return [...this.disk.files().keys()].filter((path) => path.endsWith('.seg')).sort();
  }
}

export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
