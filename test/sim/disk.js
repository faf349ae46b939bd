// A disk that promises only what POSIX does. At a power cut, each unsynced sector, truncation and folder entry is kept
// or lost on its own. After a failed sync the data still reads back, but no later sync saves it, as on Linux.
import { basename, dirname } from 'node:path';

/** Smaller than any real sector, so that small records tear too. */
const SECTOR_BYTES = 128;

const fault = (code) => Object.assign(new Error(`${code}: simulated`), { code });
const newFolder = () => ({ now: new Map(), durable: new Map(), unsynced: [] });
const newFile = () => ({ now: Buffer.alloc(0), durable: Buffer.alloc(0), unsynced: [] });
const isFolder = (node) => node.now instanceof Map;

/** A change is `{ size }` or `{ at, bytes }` for a file, and a list of `[name, node or undefined]` for a folder. */
function apply(state, change) {
  if (state instanceof Map) {
    for (const [name, node] of change) node ? state.set(name, node) : state.delete(name);
    return state;
  }
  const size = change.size ?? Math.max(state.length, change.at + change.bytes.length);
  const next = size === state.length ? state : Buffer.concat([state], size);
  change.bytes?.copy(next, change.at);
  return next;
}

function* sectorsOf(change) {
  if (!change.bytes) return yield change;
  const step = SECTOR_BYTES * Math.ceil(change.bytes.length / SECTOR_BYTES / 16);
  for (let from = 0, to; from < change.bytes.length; from = to) {
    to = from + step - ((change.at + from) % step);
    yield { at: change.at + from, bytes: change.bytes.subarray(from, to) };
  }
}

export class SimDisk {
  capacity = Number.POSITIVE_INFINITY;
  /** Whether this call fails with EIO. */
  fails = (_call, _path) => false;
  /** Called before every call. It may `kill`. */
  onCall = () => {};
  #root = newFolder();
  #life = { isOver: false };

  constructor(clock, dice) {
    this.clock = clock;
    this.dice = dice;
  }

  /** By path. */
  files(folder = this.#root, path = '') {
    return new Map(
      [...folder.now].flatMap(([name, node]) =>
        isFolder(node) ? [...this.files(node, `${path}/${name}`)] : [[`${path}/${name}`, node.now]],
      ),
    );
  }

  used(pattern = /./) {
    return [...this.files()].reduce((sum, [path, bytes]) => sum + (pattern.test(path) ? bytes.length : 0), 0);
  }

  /** Changes a file behind everyone's back. Without `bytes`, removes it. */
  overwrite(path, bytes) {
    const folder = this.#find(dirname(path));
    const file = bytes && { now: Buffer.from(bytes), durable: Buffer.from(bytes), unsynced: [] };
    for (const state of [folder.now, folder.durable]) apply(state, [[basename(path), file]]);
  }

  /** What was mounted stops working. The page cache stays. */
  kill() {
    this.#life.isOver = true;
    this.#life = { isOver: false };
  }

  cutPower(node = this.#root) {
    if (node === this.#root) this.kill();
    this.#keepSome(node, node.unsynced.splice(0));
    node.now = isFolder(node) ? new Map(node.durable) : Buffer.from(node.durable);
    if (isFolder(node)) for (const child of node.now.values()) this.cutPower(child);
  }

  /** The `FileSystem` of one life of a process. */
  mount() {
    const life = this.#life;
    const enter = (call, path) => {
      if (!life.isOver) this.onCall();
      if (life.isOver || this.fails(call, path)) throw fault('EIO');
    };
    const later = (action) => this.clock.sleep(this.dice.below(4)).then(action);
    const sync = async (call, path, node) => {
      const covered = new Set(node.unsynced);
      const takeCovered = () => node.unsynced.splice(0, node.unsynced.filter((change) => covered.has(change)).length);
      await later();
      try {
        enter(call, path);
      } catch (error) {
        if (!life.isOver && !isFolder(node)) this.#keepSome(node, takeCovered());
        throw error;
      }
      for (const change of takeCovered()) node.durable = apply(node.durable, change);
    };
    const link = (path, node) => this.#change(this.#find(dirname(path)), [[basename(path), node]]);
    return {
      list: (path) => [...(this.#look(path)?.now.keys() ?? [])],
      makeFolder: (path) => {
        enter('makeFolder', path);
        if (!this.#look(path)) link(path, newFolder());
      },
      syncFolder: async (path) => sync('syncFolder', path, this.#find(path)),
      rename: (from, to) => {
        enter('rename', from);
        const entries = [[basename(to), this.#find(from)], [basename(from)]];
        this.#change(this.#find(dirname(from)), entries);
      },
      remove: (path) =>
        later(() => {
          enter('remove', path);
          if (this.#look(path)) link(path, undefined);
        }),
      removeFolder: (path) => {
        enter('removeFolder', path);
        if (this.#look(path)?.now.size === 0) link(path, undefined);
      },
      open: (path, mode) => {
        enter('open', path);
        if (mode === 'create' && !this.#look(path)) link(path, newFile());
        const file = this.#find(path);
        if (mode === 'create' && file.now.length > 0) this.#change(file, { size: 0 });
        return {
          size: () => file.now.length,
          isDeleted: () => this.#look(path) !== file,
          read: (into, at) =>
            later(() => {
              enter('read', path);
              return at < file.now.length ? file.now.copy(into, 0, at) : 0;
            }),
          write: (chunks, at) => {
            enter('write', path);
            const bytes = Buffer.concat(chunks);
            const free = Number.isFinite(this.capacity) ? Math.max(0, this.capacity - this.used()) : bytes.length;
            const fits = Math.max(0, file.now.length - at) + free;
            if (fits > 0) this.#change(file, { at, bytes: bytes.subarray(0, fits) });
            if (fits < bytes.length) throw fault('ENOSPC');
          },
          truncate: (size) => {
            enter('truncate', path);
            this.#change(file, { size });
          },
          sync: () => sync('sync', path, file),
          close() {},
        };
      },
    };
  }

  #keepSome(node, changes) {
    const odds = this.dice.pick([0, 0.5, 0.9, 1]);
    // The new length may reach the disk without the data.
    if (!isFolder(node) && changes.length > 0 && node.now.length > node.durable.length && this.dice.chance(0.5))
      node.durable = apply(node.durable, { size: node.now.length });
    for (const change of changes)
      for (const part of odds === 1 ? [change] : sectorsOf(change))
        if (this.dice.chance(odds)) node.durable = apply(node.durable, part);
  }

  #change(node, change) {
    node.now = apply(node.now, change);
    node.unsynced.push(change);
  }

  #look(path) {
    return path
      .split('/')
      .filter(Boolean)
      .reduce((node, name) => node?.now.get(name), this.#root);
  }

  #find(path) {
    const node = this.#look(path);
    if (!node) throw fault('ENOENT');
    return node;
  }
}
