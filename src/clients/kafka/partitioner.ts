// Chooses the partition for each message that the producer sends.

import { murmur2 } from '@platformatic/kafka';
import { nameOf, type TopicPartition } from './names.ts';

/**
 * `sarama_compat` and `murmur2` hash a message's key. A request's messages that have no key all go to one partition.
 */
export type Partitioning = 'sarama_compat' | 'murmur2' | 'round_robin' | 'least_backup';

/** 32-bit FNV-1a, signed. */
function fnv1a(bytes: Buffer): number {
  let hash = 0x811c9dc5 | 0;
  for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  return hash;
}

export class Partitioner {
  readonly #partitioning: Partitioning;
  /** Requests in flight, for the partitions that have any. */
  readonly #inFlight = new Map<string, number>();
  #turn = Math.floor(Math.random() * 2 ** 20);

  constructor(partitioning: Partitioning) {
    this.#partitioning = partitioning;
  }

  /**
   * Returns a function that chooses partitions for one request's messages. It avoids a partition that has no leader,
   * unless a key hashes to it.
   */
  chooser(topic: string, leaders: readonly number[]): (key: Buffer | undefined) => number {
    const available = [...leaders.keys()].filter((partition) => leaders[partition] >= 0);
    if (available.length === 0) throw new Error(`no partition of the topic ${topic} has a leader`);
    if (this.#partitioning === 'round_robin') return () => available[this.#turn++ % available.length];
    // The choice is random, because a rotation shared with other topics could give each topic the same partition every
    // time.
    const any = available[Math.floor(Math.random() * available.length)];
    if (this.#partitioning === 'least_backup') {
      const load = (partition: number): number => this.#inFlight.get(nameOf({ topic, partition })) ?? 0;
      const least = available.reduce((best, partition) => (load(partition) < load(best) ? partition : best), any);
      return () => least;
    }
    const hash =
      this.#partitioning === 'murmur2'
        ? (key: Buffer) => murmur2(key, false) & 0x7fffffff
        : (key: Buffer) => fnv1a(key);
    return (key) => (key ? Math.abs(hash(key) % leaders.length) : any);
  }

  /** Counts a request as in flight to these partitions, until the returned function is called. */
  trackInFlight(partitions: readonly TopicPartition[]): () => void {
    const add = (step: number): void => {
      for (const name of partitions.map(nameOf)) {
        const count = (this.#inFlight.get(name) ?? 0) + step;
        if (count > 0) this.#inFlight.set(name, count);
        else this.#inFlight.delete(name);
      }
    };
    add(1);
    return () => add(-1);
  }
}
