// Which topics a member subscribes to, and whether they have changed since it joined.
import type { Context } from '../../contract/runtime.ts';
import type { Cluster, TopicMetadata } from './cluster.ts';
import { nameOf, type TopicPartition } from './names.ts';

export interface TopicSelection {
  readonly names: readonly string[];
  /** Set when topics are also chosen by patterns. */
  readonly matches?: (topic: string) => boolean;
  readonly refreshMs: number;
}

const partitionsOf = (topics: Iterable<[string, TopicMetadata]>): TopicPartition[] =>
  [...topics].flatMap(([topic, { leaders }]) => leaders.map((_, partition) => ({ topic, partition })));

const summaryOf = (topics: Map<string, TopicMetadata>): string =>
  [...topics]
    .map(([name, { leaders }]) => `${name} ${leaders.length}`)
    .sort()
    .join();

export class TopicWatch {
  readonly #selection: TopicSelection;
  readonly #cluster: Cluster;
  readonly #context: Context;
  /** The topics of the whole group, while this member leads it. */
  #groupTopics: string[] = [];
  #summary = '';
  #nextRefreshAt = 0;
  #atStart: Set<string> | undefined;
  #unreadableAtStart = new Set<string>();

  constructor(selection: TopicSelection, cluster: Cluster, context: Context) {
    this.#selection = selection;
    this.#cluster = cluster;
    this.#context = context;
  }

  async subscription(): Promise<string[]> {
    this.#groupTopics = [];
    const topics = await this.#describeTopics();
    this.#summary = summaryOf(topics);
    const errors = [...topics].flatMap(([topic, { error }]) => (error ? [{ topic, error }] : []));
    const failures = errors.filter(({ error }) => error.id !== 'UNKNOWN_TOPIC_OR_PARTITION');
    if (!this.#atStart) this.#unreadableAtStart = new Set(failures.map(({ topic }) => topic));
    this.#atStart ??= new Set(partitionsOf(topics).map(nameOf));
    const { log, status } = this.#context;
    for (const { error } of errors) log.warn('A topic cannot be read yet', { reason: error.message });
    if (failures.length > 0) status.fault('topics', failures[0].error.message);
    else status.clear('topics');
    return [...topics.keys()].sort();
  }

  /**
   * Returns the partitions that this member must assign as the group's leader, and watches their topics from then on.
   */
  async lead(names: readonly string[]): Promise<TopicPartition[]> {
    if (names.length === 0) return [];
    this.#groupTopics = [...new Set(names)];
    const topics = await this.#describeTopics();
    // A topic that has appeared since the subscription is left out, and so shows as a change.
    for (const name of topics.keys()) if (!this.#groupTopics.includes(name)) topics.delete(name);
    this.#summary = summaryOf(topics);
    return partitionsOf([...topics].sort(([a], [b]) => (a < b ? -1 : 1)));
  }

  async hasChanged(): Promise<boolean> {
    return (
      this.#context.clock.now() >= this.#nextRefreshAt && summaryOf(await this.#describeTopics()) !== this.#summary
    );
  }

  /** Whether the partition appeared while this member was running, in which case none of its messages is old. */
  isNew(partition: TopicPartition): boolean {
    return !this.#atStart?.has(nameOf(partition)) && !this.#unreadableAtStart.has(partition.topic);
  }

  async #describeTopics(): Promise<Map<string, TopicMetadata>> {
    const { names, matches, refreshMs } = this.#selection;
    const matching = matches ? [...(await this.#cluster.describe(null)).keys()].filter(matches) : [];
    const topics = await this.#cluster.describe([...new Set([...names, ...matching, ...this.#groupTopics])]);
    const isMissing = topics.size === 0 || [...topics.values()].some((topic) => topic.error);
    this.#nextRefreshAt = isMissing ? 0 : this.#context.clock.now() + refreshMs;
    return topics;
  }
}
