import { MAX_PARTITIONS } from '../../contract/delivery-settings.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { Lane, type LaneHost } from './partition-queue.ts';

/** How long an unused lane is remembered, with whether its backend or tenant was flowing. */
const IDLE_MS = 60_000;

export const laneKey = (destination: string, metadata: Metadata): string =>
  metadata === NO_METADATA ? destination : `${destination}\n${JSON.stringify(metadata)}`;

/** A dispatcher's lanes, least recently used first. Past the limit, the oldest is flushed, and forgotten once empty. */
export class Lanes {
  readonly #host: LaneHost;
  readonly #limit: number;
  readonly #byKey = new Map<string, Lane>();
  #newest: Lane | undefined;

  constructor(host: LaneHost) {
    this.#host = host;
    const { batching } = host.settings;
    this.#limit = batching?.metadataKeys.length ? batching.maxPartitions : MAX_PARTITIONS;
  }

  all(): Lane[] {
    return [...this.#byKey.values()];
  }

  get(destination: string, metadata: Metadata, now: number): Lane {
    const key = laneKey(destination, metadata);
    const lane = this.#byKey.get(key) ?? new Lane(this.#host, key, destination, metadata);
    lane.usedAt = now;
    if (lane === this.#newest) return lane;
    this.#newest = lane;
    const isNew = !this.#byKey.delete(key);
    if (isNew && this.#byKey.size >= this.#limit) this.#evict();
    this.#byKey.set(key, lane);
    return lane;
  }

  forgetIdle(now: number): void {
    for (const lane of this.#byKey.values()) if (lane.isIdle && now - lane.usedAt > IDLE_MS) this.#forget(lane);
  }

  #evict(): void {
    let excess = this.#byKey.size - this.#limit + 1;
    for (const lane of this.#byKey.values()) {
      if (excess-- <= 0) break;
      if (lane.isIdle) this.#forget(lane);
      else lane.flush();
    }
  }

  #forget(lane: Lane): void {
    this.#byKey.delete(lane.key);
    if (lane === this.#newest) this.#newest = undefined;
    if (lane.failure === undefined) return;
    lane.failure = undefined;
    this.#host.failureChanged(lane, undefined);
  }
}
