import { Fifo } from '../../base/fifo.ts';
import { releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { type Entry, type Extent, extentOf, minus, NOTHING, plus, type Store } from './store.ts';

/** The queue of an exporter without `storage`. Its bound is the exporter's quota. */
export class MemoryStore implements Store {
  backlog: Extent = NOTHING;
  onChange = (): void => {};
  readonly #unread = new Fifo<Entry>();
  readonly #unreleased = new Set<Entry>();

  get oldestAt(): number | undefined {
    return this.#unreleased.values().next().value?.enqueuedAt;
  }

  get hasUnread(): boolean {
    return this.#unread.length > 0;
  }

  append(entry: Entry, done: () => void): void {
    retainBuffer(entry.payload);
    this.#unread.push(entry);
    this.#unreleased.add(entry);
    this.backlog = plus(this.backlog, extentOf(entry));
    done();
    this.onChange();
  }

  async probe(): Promise<boolean> {
    return true;
  }

  next(): Entry | undefined {
    return this.#unread.shift();
  }

  release(entry: Entry): void {
    if (!this.#unreleased.delete(entry)) return;
    this.backlog = minus(this.backlog, extentOf(entry));
    releaseBuffer(entry.payload);
  }

  rewind(): void {
    this.#unread.takeAll();
    for (const entry of this.#unreleased) this.#unread.push(entry);
  }

  async close(): Promise<void> {}

  async destroy(): Promise<void> {}
}
