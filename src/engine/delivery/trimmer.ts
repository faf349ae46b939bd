// Drops what `max_age` and `when_full: drop_oldest` tell a queue to drop. It works on the stores, since under those
// settings a partition that cannot send keeps no data in memory.

import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { QueueReader } from './queue-reader.ts';
import type { ReadWindow } from './read-window.ts';
import type { Report } from './report.ts';
import type { Room } from './room.ts';
import type { Settler } from './settler.ts';

/** A shard drops its oldest entry unless another shard has one that is older by this fraction of its age. */
const AGE_TOLERANCE = 1 / 8;
const MIN_TOLERANCE_MS = 200;
/** After an entry that is too young, a store is not looked at again for this long. */
const AGE_CHECK_MS = 500;

export interface TrimmerOwner {
  readonly settings: DeliverySettings;
  readonly queue: Queue;
  readonly reader: QueueReader;
  readonly report: Report;
  readonly room: Room;
  readonly settler: Settler;
}

export class Trimmer {
  readonly #owner: TrimmerOwner;
  readonly #ageCheckAt = new WeakMap<ReadWindow, number>();

  constructor(owner: TrimmerOwner) {
    this.#owner = owner;
  }

  trim(now: number): void {
    const { settings, reader } = this.#owner;
    if (settings.queue.maxAge > 0) for (const window of reader.windows) this.#dropExpired(window, now);
    if (settings.queue.dropsOldest) this.#makeRoom(now);
  }

  #dropExpired(window: ReadWindow, now: number): void {
    const { settings, reader } = this.#owner;
    const cutOff = now - settings.queue.maxAge;
    while ((window.store.oldestAt ?? now) < cutOff && now >= (this.#ageCheckAt.get(window) ?? 0)) {
      const part = reader.takeOldest(window, now);
      if (!part) return;
      if (part.origin.entry.enqueuedAt < cutOff) this.#owner.settler.discard(part, 'max_age');
      else {
        // The store's oldest entry is one that is being sent.
        reader.putBack(part.origin);
        this.#ageCheckAt.set(window, now + AGE_CHECK_MS);
      }
    }
  }

  /** The largest store gives way, so that a stuck or flooding tenant loses its own data first. */
  #makeRoom(now: number): void {
    const { settings, queue, reader, room, report } = this.#owner;
    const parkingBytes = settings.queue.parkingBytes / report.context.thread.count;
    for (const window of reader.windows)
      while (window.kind === 'parking' && window.store.backlog.bytes > parkingBytes && this.#drop(window, now));
    for (;;) {
      let largest: ReadWindow | undefined;
      for (const window of reader.windows)
        if (window.store.hasUnread && window.store.backlog.bytes >= (largest?.store.backlog.bytes ?? 0))
          largest = window;
      const oldestAt = largest ? (largest.store.oldestAt ?? now) : 0;
      queue.quota.set(Use.nextDropAt, oldestAt);
      queue.publish();
      if (!largest || room.usage <= 1) return;
      const oldestOfAll = queue.quota.least(Use.nextDropAt);
      if (oldestAt - oldestOfAll > Math.max(MIN_TOLERANCE_MS, (now - oldestOfAll) * AGE_TOLERANCE)) return;
      if (!this.#drop(largest, now)) return;
    }
  }

  /** Returns false if the entry has yet to be read from the disk. */
  #drop(window: ReadWindow, now: number): boolean {
    const part = this.#owner.reader.takeOldest(window, now);
    if (part) this.#owner.settler.discard(part, 'drop_oldest');
    return part !== undefined;
  }
}
