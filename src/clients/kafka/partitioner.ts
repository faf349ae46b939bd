import { murmur2 } from '@platformatic/kafka';
import { nameOf, type TopicPartition } from './names.ts';

/** The first two hash a message's key, and keep a request's messages without one together. */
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

  /** For the messages of one request. Only a key sends a message to a partition that has no leader. */
  chooser(topic: string, leaders: readonly number[]): (key: Buffer | undefined) => number {
    const led = [...leaders.keys()].filter((partition) => leaders[partition] >= 0);
    if (led.length === 0) throw new Error(`no partition of the topic ${topic} has a leader`);
    if (this.#partitioning === 'round_robin') return () => led[this.#turn++ % led.length];
    // By chance, since taking turns would fall in step with the turns of other topics.
    const any = led[Math.floor(Math.random() * led.length)];
    if (this.#partitioning === 'least_backup') {
      const load = (partition: number): number => this.#inFlight.get(nameOf({ topic, partition })) ?? 0;
      const least = led.reduce((best, partition) => (load(partition) < load(best) ? partition : best), any);
      return () => least;
    }
    const hash =
      this.#partitioning === 'murmur2'
        ? (key: Buffer) => murmur2(key, false) & 0x7fffffff
        : (key: Buffer) => fnv1a(key);
    return (key) => (key ? Math.abs(hash(key) % leaders.length) : any);
  }

  /** Counts a request to these partitions until the result is called. */
  busy(partitions: readonly TopicPartition[]): () => void {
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
