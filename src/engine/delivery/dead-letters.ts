// Writes what a queue on disk could not deliver to its dead-letter store, and keeps that store within its limit.

import type { QueueSettings } from '../../contract/delivery-settings.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import { bytesOf, type EntryPart } from './entry-part.ts';
import type { Report } from './report.ts';
import { withReason } from './stored-metadata.ts';

export class DeadLetters {
  /** How many calls of `write` are not synced yet. */
  writing = 0;
  readonly #queue: Queue;
  readonly #settings: QueueSettings;
  readonly #report: Report;

  constructor(queue: Queue, settings: QueueSettings, report: Report) {
    this.#queue = queue;
    this.#settings = settings;
    this.#report = report;
    for (const store of queue.dead) store.onChange = () => this.#trim();
  }

  /** `done` gets the parts that were stored, and those that must stay queued. */
  write(parts: readonly EntryPart[], reason: string, done: (stored: EntryPart[], kept: EntryPart[]) => void): void {
    const queue = this.#queue;
    const { deadLetterBytes, dropOldestDeadLetters } = this.#settings;
    if (!dropOldestDeadLetters && queue.quota.total(Use.deadBytes) + bytesOf(parts) > deadLetterBytes) {
      this.#report.deadLettersBlocked(
        'it is full; replay or purge it with "sluice queue", or raise sending_queue::dead_letters::max_bytes',
      );
      done([], [...parts]);
      return;
    }
    this.writePastLimit(parts, reason, done);
  }

  /** For a poison request, which can be neither sent nor kept. Each costs a shard's death, so there are few. */
  writePastLimit(
    parts: readonly EntryPart[],
    reason: string,
    done: (stored: EntryPart[], kept: EntryPart[]) => void,
  ): void {
    const queue = this.#queue;
    const stored: EntryPart[] = [];
    const kept: EntryPart[] = [];
    this.writing++;
    for (const part of parts) {
      const { entry, tenant } = part.origin;
      const metadata = withReason(tenant, reason);
      queue.dead[queue.dead.length - 1].append(
        { ...entry, payload: part.payload, items: part.items, metadata },
        (error) => {
          (error ? kept : stored).push(part);
          this.#report.deadLettersBlocked(error?.message);
          if (stored.length + kept.length < parts.length) return;
          this.writing--;
          done(stored, kept);
        },
      );
    }
    queue.publish();
  }

  /** Drops the oldest dead letters while the store is over its limit, if the config allows that. */
  #trim(): void {
    const queue = this.#queue;
    const { deadLetterBytes, dropOldestDeadLetters } = this.#settings;
    queue.publish();
    while (dropOldestDeadLetters && queue.quota.total(Use.deadBytes) > deadLetterBytes) {
      const store = queue.dead.find((each) => each.hasUnread);
      const oldest = store?.next();
      if (!store || !oldest) return;
      store.release(oldest);
      queue.publish();
      this.#report.deadLetterDropped(oldest.items);
    }
  }
}
