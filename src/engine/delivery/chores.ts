// The work of a dispatcher that does not run for each request: parking, forgetting, and removing drained stores.
import type { Timer } from '../../base/clock.ts';
import { Use } from '../queue/quota.ts';
import type { PartitionQueue } from './partition-queue.ts';
import type { PartitionRoomOwner } from './partition-room.ts';

const REVIEW_EVERY_MS = 1000;
/** While the window is full or the queue is half full, one partition may be holding up the others. */
const CROWDED_REVIEW_EVERY_MS = 100;

export interface ChoresOwner extends PartitionRoomOwner {
  readonly isDraining: boolean;
  readonly onlyPartition: PartitionQueue | undefined;
  runSoon(): void;
}

export class Chores {
  readonly #owner: ChoresOwner;
  #timer: Timer | undefined;
  #isDueSoon = false;
  #keptRejected = false;

  constructor(owner: ChoresOwner) {
    this.#owner = owner;
  }

  /** Does the chores now, and from then on. */
  run(): void {
    const { clock, mayPark, isDraining, partitions, reader, parking } = this.#owner;
    const now = clock.now();
    if (mayPark && !isDraining) this.#reviewParking(now);
    partitions.dropIdle(now);
    reader.retireDrained((window) => parking.isInUse(window));
    this.#publishRefusals(now);
    this.#schedule();
    // Windows that rest have no timer of their own.
    this.#owner.runSoon();
  }

  hurryIfCrowded(): void {
    if (!this.#isDueSoon && this.#isCrowded) this.#schedule();
  }

  stop(): void {
    this.#timer?.cancel();
  }

  get #isCrowded(): boolean {
    const { mayPark, settings, reader, room } = this.#owner;
    return (mayPark || settings.queue.dropsOldest) && (reader.isBlocked || room.isHalfFull);
  }

  #schedule(): void {
    this.#isDueSoon = this.#isCrowded;
    this.#timer?.cancel();
    this.#timer = this.#owner.clock.after(this.#isDueSoon ? CROWDED_REVIEW_EVERY_MS : REVIEW_EVERY_MS, () =>
      this.run(),
    );
  }

  #reviewParking(now: number): void {
    const { partitions, policy, parking, reader } = this.#owner;
    const { active } = partitions;
    for (const partition of policy.toPark(active, this.#isCrowded, now)) parking.park(partition);
    parking.review(active, now);
    // Batches that wait to fill cannot get more from a full window.
    if (reader.isBlocked) for (const partition of active) if (partition.hasWaiting) partition.flush();
  }

  #publishRefusals(now: number): void {
    const { queue, reader, report, onlyPartition: only } = this.#owner;
    if (queue.parked.size === 0) queue.quota.set(Use.parkedIsExempt, 0);
    only?.compareWithShards(queue.quota);
    const keepsRejected = reader.windows.some(({ kind }) => kind === 'kept');
    queue.quota.set(Use.refusedBacklogs, keepsRejected || only?.isPaused || only?.isRefusingBacklog(now) ? 1 : 0);
    if (this.#keptRejected && !keepsRejected) report.deadLettersBlocked(undefined);
    this.#keptRejected = keepsRejected;
  }
}
