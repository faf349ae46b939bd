// Keeps one fetch in flight to each broker, for the partitions that want more. A stuck partition holds up no other.

import { messageOf } from '../../base/errors.ts';
import { pause } from '../../base/wait.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Cluster } from './cluster.ts';
import { check, isBrokerError } from './errors.ts';
import { groupBy, nameOf, type TopicPartition } from './names.ts';
import { type End, type Fetched, type FetchLimits, fetch, listOffset } from './requests.ts';

export interface Feed extends TopicPartition {
  /** The next offset to fetch, once it is known. */
  readonly position: number | undefined;
  readonly wantsMore: boolean;
  readonly closed: AbortSignal;
  seek(offset: number): void;
  take(fetched: Fetched): void;
}

interface Source {
  readonly feed: Feed;
  readonly start: End;
  /** Undefined while it is being found. */
  broker: number | undefined;
  isAtLeader: boolean;
  failures: number;
  fedAt: number;
}

/** A partition that was fed this lately will soon want more, so the others' fetch must not wait long for messages. */
const BUSY_MS = 1000;
const SHORT_WAIT_MS = 5;
/** A change of leader causes a failure or two, which is not worth a report. */
const QUIET_FAILURES = 2;

export class Fetcher {
  readonly #cluster: Cluster;
  readonly #limits: FetchLimits;
  readonly #context: Context;
  /** Those fed longest ago come first, since a broker fills its answer in order. */
  readonly #sources = new Set<Source>();
  readonly #busyBrokers = new Set<number>();

  constructor(cluster: Cluster, limits: FetchLimits, context: Context) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#context = context;
  }

  /** `start` is where to begin when the feed has no position, or one past the partition's end. */
  add(feed: Feed, start: End): void {
    const source = { feed, start, broker: undefined, isAtLeader: true, failures: 0, fedAt: 0 };
    this.#sources.add(source);
    feed.closed.addEventListener('abort', () => {
      this.#sources.delete(source);
      this.#context.status.clear(nameOf(feed));
    });
    void this.#locate(source, false);
  }

  /** Call it when a feed may want more. */
  pump(): void {
    const now = this.#context.clock.now();
    for (const [broker, sources] of groupBy(this.#sources, (source) => source.broker)) {
      if (broker === undefined || this.#busyBrokers.has(broker)) continue;
      const ready = sources.filter(({ feed }) => feed.wantsMore);
      const isHurried = sources.some(({ feed, fedAt }) => !feed.wantsMore && now - fedAt < BUSY_MS);
      if (ready.length > 0) void this.#fetch(broker, ready, isHurried);
    }
  }

  async #fetch(broker: number, sources: Source[], isHurried: boolean): Promise<void> {
    const limits = isHurried ? { ...this.#limits, waitMs: Math.min(SHORT_WAIT_MS, this.#limits.waitMs) } : this.#limits;
    const wanted = sources.map(({ feed }) => ({
      topic: feed.topic,
      partition: feed.partition,
      offset: feed.position as number,
    }));
    this.#busyBrokers.add(broker);
    const answers = this.#cluster
      .request(broker, 'data', (connection) => fetch(connection, limits, wanted))
      .then((list) => new Map(list.map((answer) => [nameOf(answer), answer])));
    for (const source of sources) {
      try {
        const answer = (await answers).get(nameOf(source.feed));
        // A broker that throttles this client answers with no partitions.
        if (answer && !source.feed.closed.aborted) this.#fetched(source, answer);
      } catch (error) {
        // A follower may only be behind.
        const isOutOfRange = source.isAtLeader && isBrokerError(error, 'OFFSET_OUT_OF_RANGE');
        source.broker = undefined;
        void this.#waitAfter(source, error).then(() => this.#locate(source, isOutOfRange));
      }
    }
    this.#busyBrokers.delete(broker);
    this.pump();
  }

  #fetched(source: Source, answer: Fetched): void {
    check(answer.errorCode, `partition ${nameOf(answer)}`);
    if (source.failures > 0) this.#context.status.clear(nameOf(answer));
    source.failures = 0;
    if (answer.preferredReplica >= 0) [source.broker, source.isAtLeader] = [answer.preferredReplica, false];
    if (answer.records.length > 0) {
      source.fedAt = this.#context.clock.now();
      this.#sources.delete(source);
      this.#sources.add(source);
    }
    source.feed.take(answer);
  }

  async #waitAfter(source: Source, error: unknown): Promise<void> {
    const { feed } = source;
    if (feed.closed.aborted) return;
    this.#cluster.forget(feed.topic);
    if (++source.failures > QUIET_FAILURES) {
      this.#context.log.warn('A partition cannot be read; trying again', {
        partition: nameOf(feed),
        reason: messageOf(error),
      });
      this.#context.status.fault(nameOf(feed), messageOf(error));
    }
    await pause(this.#cluster.backoffMs(source.failures), feed.closed);
  }

  async #locate(source: Source, isOutOfRange: boolean): Promise<void> {
    const { feed } = source;
    while (!feed.closed.aborted) {
      try {
        const leader = await this.#cluster.leaderOf(feed);
        if (feed.position === undefined) feed.seek(await this.#offsetAt(leader, feed, source.start));
        else if (isOutOfRange) await this.#comeBackInRange(leader, source, feed.position);
        [source.broker, source.isAtLeader] = [leader, true];
        return this.pump();
      } catch (error) {
        await this.#waitAfter(source, error);
      }
    }
  }

  async #comeBackInRange(leader: number, { feed, start }: Source, position: number): Promise<void> {
    const [first, end] = [await this.#offsetAt(leader, feed, 'earliest'), await this.#offsetAt(leader, feed, 'latest')];
    if (position >= first && position <= end) return;
    const { log, metrics, id } = this.#context;
    const to = position < first || start === 'earliest' ? first : end;
    if (position < first)
      metrics.counter('sluice_kafka_receiver_expired_messages', { receiver: id }).value += first - position;
    const what =
      position < first
        ? 'Kafka deleted messages before they were read'
        : 'A partition is shorter than what was read of it';
    log.unsampled().error(what, { partition: nameOf(feed), offset: position, resumed_at: to });
    feed.seek(to);
  }

  async #offsetAt(leader: number, partition: TopicPartition, end: End): Promise<number> {
    const answer = await this.#cluster.request(leader, 'control', (connection) =>
      listOffset(connection, partition, end),
    );
    check(answer.errorCode, `partition ${nameOf(partition)}`);
    return answer.offset;
  }
}
