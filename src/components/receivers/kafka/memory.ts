// Limits the memory of the partitions that lead to the same pipelines, however many they are. The partitions of other
// signals have limits of their own, so a full queue does not hold those up.

/** Each limit may be passed by one fetch from each broker, or by one record batch. */
const MAX_FETCHED_BYTES = 8 * 1024 * 1024;
const MAX_DECODED_BYTES = 8 * 1024 * 1024;

export class PartitionMemory {
  /** Record batches as they came from the brokers. */
  fetchedBytes = 0;
  /** Inflated batches, and decoded messages that are not stored yet. */
  #decodedBytes = 0;
  #waiting: (() => void)[] = [];

  get mayFetch(): boolean {
    return this.fetchedBytes < MAX_FETCHED_BYTES;
  }

  get mayDecode(): boolean {
    return this.#decodedBytes < MAX_DECODED_BYTES;
  }

  /** Past half of either limit, partitions do not read ahead, and a paused one gives up what it holds. */
  get isShort(): boolean {
    return this.fetchedBytes >= MAX_FETCHED_BYTES / 2 || this.#decodedBytes >= MAX_DECODED_BYTES / 2;
  }

  take(bytes: number): void {
    this.#decodedBytes += bytes;
  }

  give(bytes: number): void {
    this.#decodedBytes -= bytes;
    if (this.mayDecode) this.wake();
  }

  /** Resolves when there may be room to decode, or when `wake` is called. */
  changed(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
