// Which topics a member subscribes to, and whether they have changed since it joined.
import type { Context } from '../../contract/runtime.ts';
import type { Cluster, Topic } from './cluster.ts';
import { nameOf, type TopicPartition } from './names.ts';

export interface Interest {
  readonly names: readonly string[];
  /** Set when topics are also chosen by patterns. */
  readonly matches?: (topic: string) => boolean;
  readonly refreshMs: number;
}

const partitionsOf = (topics: Iterable<[string, Topic]>): TopicPartition[] =>
  [...topics].flatMap(([topic, { leaders }]) => leaders.map((_, partition) => ({ topic, partition })));

const summaryOf = (topics: Map<string, Topic>): string =>
  [...topics]
    .map(([name, { leaders }]) => `${name} ${leaders.length}`)
    .sort()
    .join();

export class TopicWatch {
  readonly #interest: Interest;
  readonly #cluster: Cluster;
  readonly #context: Context;
  /** The topics of the whole group, while this member leads it. */
  #led: string[] = [];
  #summary = '';
  #nextLookAt = 0;
  #atStart: Set<string> | undefined;
  #unreadableAtStart = new Set<string>();

  constructor(interest: Interest, cluster: Cluster, context: Context) {
    this.#interest = interest;
    this.#cluster = cluster;
    this.#context = context;
  }

  async subscription(): Promise<string[]> {
    this.#led = [];
    const topics = await this.#look();
    this.#summary = summaryOf(topics);
    const errors = [...topics].flatMap(([topic, { error }]) => (error ? [{ topic, error }] : []));
    const faults = errors.filter(({ error }) => error.id !== 'UNKNOWN_TOPIC_OR_PARTITION');
    if (!this.#atStart) this.#unreadableAtStart = new Set(faults.map(({ topic }) => topic));
    this.#atStart ??= new Set(partitionsOf(topics).map(nameOf));
    const { log, status } = this.#context;
    for (const { error } of errors) log.warn('A topic cannot be read yet', { reason: error.message });
    if (faults.length > 0) status.fault('topics', faults[0].error.message);
    else status.clear('topics');
    return [...topics.keys()].sort();
  }

  /** The partitions to deal out. */
  async lead(names: readonly string[]): Promise<TopicPartition[]> {
    if (names.length === 0) return [];
    this.#led = [...new Set(names)];
    const topics = await this.#look();
    // A topic that has appeared since the subscription is left out, and so shows as a change.
    for (const name of topics.keys()) if (!this.#led.includes(name)) topics.delete(name);
    this.#summary = summaryOf(topics);
    return partitionsOf([...topics].sort(([a], [b]) => (a < b ? -1 : 1)));
  }

  async hasChanged(): Promise<boolean> {
    return this.#context.clock.now() >= this.#nextLookAt && summaryOf(await this.#look()) !== this.#summary;
  }

  /** It appeared while this member ran, so none of its messages is old. */
  isNew(partition: TopicPartition): boolean {
    return !this.#atStart?.has(nameOf(partition)) && !this.#unreadableAtStart.has(partition.topic);
  }

  async #look(): Promise<Map<string, Topic>> {
    const { names, matches, refreshMs } = this.#interest;
    const matching = matches ? [...(await this.#cluster.describe(null)).keys()].filter(matches) : [];
    const topics = await this.#cluster.describe([...new Set([...names, ...matching, ...this.#led])]);
    const isMissing = topics.size === 0 || [...topics.values()].some((topic) => topic.error);
    this.#nextLookAt = isMissing ? 0 : this.#context.clock.now() + refreshMs;
    return topics;
  }
}
