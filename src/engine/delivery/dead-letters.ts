import type { QueueSettings } from '../../contract/delivery-settings.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import { bytesOf, type Piece } from './entry-part.ts';
import type { Report } from './report.ts';

/** The metadata key of a dead letter's reason. No header can have this name. */
export const REASON_KEY = ':reason';
const MAX_REASON_CHARS = 1000;

export const withReason = (metadata: Metadata, reason: string): Metadata => ({
  ...metadata,
  [REASON_KEY]: reason.slice(0, MAX_REASON_CHARS),
});

/** Where a persistent queue keeps what it could not deliver. */
export class DeadLetters {
  /** Appends that are not synced yet. */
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

  /** `done` gets the pieces that were stored, and those that must stay queued. */
  bury(pieces: readonly Piece[], reason: string, done: (buried: Piece[], kept: Piece[]) => void): void {
    const queue = this.#queue;
    const { deadLetterBytes, dropOldestDeadLetters } = this.#settings;
    if (!dropOldestDeadLetters && queue.quota.total(Use.deadBytes) + bytesOf(pieces) > deadLetterBytes) {
      this.#report.deadLettersBlocked(
        'it is full; replay or purge it with "sluice queue", or raise sending_queue::dead_letters::max_bytes',
      );
      done([], [...pieces]);
      return;
    }
    const buried: Piece[] = [];
    const kept: Piece[] = [];
    this.writing++;
    for (const piece of pieces) {
      const { entry } = piece.ticket;
      const metadata = withReason(entry.metadata, reason);
      queue.dead[queue.dead.length - 1].append(
        { ...entry, payload: piece.payload, items: piece.items, metadata },
        (error) => {
          (error ? kept : buried).push(piece);
          this.#report.deadLettersBlocked(error?.message);
          if (buried.length + kept.length < pieces.length) return;
          this.writing--;
          done(buried, kept);
        },
      );
    }
    queue.publish();
  }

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
