// Keeps one fetch in flight to each broker, for the partitions that want more. A stuck partition holds up no other.

import { messageOf } from '../../base/errors.ts';
import { pause } from '../../base/wait.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Cluster } from './cluster.ts';
import { check, isBrokerError } from './errors.ts';
import { groupBy, nameOf, type TopicPartition } from './names.ts';
import { type FetchedRecords, type FetchLimits, fetch, listOffset, type OffsetReset } from './requests.ts';

/** A partition as the fetcher sees it: where to fetch from, and what receives the fetched records. */
export interface FetchTarget extends TopicPartition {
  /** The next offset to fetch, once it is known. */
  readonly position: number | undefined;
  readonly wantsMore: boolean;
  readonly closed: AbortSignal;
  seek(offset: number): void;
  take(fetched: FetchedRecords): void;
}

interface FetchState {
  readonly target: FetchTarget;
  readonly start: OffsetReset;
  /** The broker to fetch from. Undefined while the partition's leader is being looked up. */
  broker: number | undefined;
  isAtLeader: boolean;
  failures: number;
  receivedAt: number;
}

/**
 * A partition that got records within this time will soon want more. Until then, a fetch for the other partitions of
 * its broker must not wait long for messages.
 */
const BUSY_MS = 1000;
const SHORT_WAIT_MS = 5;
/** A change of leader causes a failure or two, which is not worth a report. */
const QUIET_FAILURES = 2;

export class Fetcher {
  readonly #cluster: Cluster;
  readonly #limits: FetchLimits;
  readonly #context: Context;
  /** The partitions that got records longest ago come first, since a broker fills its response in order. */
  readonly #states = new Set<FetchState>();
  readonly #busyBrokers = new Set<number>();

  constructor(cluster: Cluster, limits: FetchLimits, context: Context) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#context = context;
  }

  /** `start` says where to begin if the partition has no position, or if its position is past the end of the log. */
  add(target: FetchTarget, start: OffsetReset): void {
    const state = { target, start, broker: undefined, isAtLeader: true, failures: 0, receivedAt: 0 };
    this.#states.add(state);
    target.closed.addEventListener('abort', () => {
      this.#states.delete(state);
      this.#context.status.clear(nameOf(target));
    });
    void this.#locate(state, false);
  }

  /** Starts a fetch from each idle broker. Call it whenever a partition may want more. */
  pump(): void {
    const now = this.#context.clock.now();
    for (const [broker, states] of groupBy(this.#states, (state) => state.broker)) {
      if (broker === undefined || this.#busyBrokers.has(broker)) continue;
      const ready = states.filter(({ target }) => target.wantsMore);
      const usesShortWait = states.some(({ target, receivedAt }) => !target.wantsMore && now - receivedAt < BUSY_MS);
      if (ready.length > 0) void this.#fetch(broker, ready, usesShortWait);
    }
  }

  async #fetch(broker: number, states: FetchState[], usesShortWait: boolean): Promise<void> {
    const limits = usesShortWait
      ? { ...this.#limits, waitMs: Math.min(SHORT_WAIT_MS, this.#limits.waitMs) }
      : this.#limits;
    const wanted = states.map(({ target }) => ({
      topic: target.topic,
      partition: target.partition,
      offset: target.position as number,
    }));
    this.#busyBrokers.add(broker);
    const answers = this.#cluster
      .request(broker, 'data', (connection) => fetch(connection, limits, wanted))
      .then((list) => new Map(list.map((answer) => [nameOf(answer), answer])));
    for (const [index, state] of states.entries()) {
      try {
        const answer = (await answers).get(nameOf(state.target));
        // A broker that throttles this client answers with no partitions.
        if (!answer || state.target.closed.aborted) continue;
        // A partition that has gone back to an earlier offset meanwhile would skip messages with this answer.
        if (state.target.position === wanted[index].offset) this.#fetched(state, answer);
      } catch (error) {
        // A follower may just lag behind the leader, so only the leader's word on the range counts.
        const isOutOfRange = state.isAtLeader && isBrokerError(error, 'OFFSET_OUT_OF_RANGE');
        state.broker = undefined;
        void this.#waitAfter(state, error).then(() => this.#locate(state, isOutOfRange));
      }
    }
    this.#busyBrokers.delete(broker);
    this.pump();
  }

  #fetched(state: FetchState, answer: FetchedRecords): void {
    check(answer.errorCode, `partition ${nameOf(answer)}`);
    if (state.failures > 0) this.#context.status.clear(nameOf(answer));
    state.failures = 0;
    if (answer.preferredReplica >= 0) [state.broker, state.isAtLeader] = [answer.preferredReplica, false];
    if (answer.records.length > 0) {
      state.receivedAt = this.#context.clock.now();
      this.#states.delete(state);
      this.#states.add(state);
    }
    state.target.take(answer);
  }

  async #waitAfter(state: FetchState, error: unknown): Promise<void> {
    const { target } = state;
    if (target.closed.aborted) return;
    this.#cluster.forget(target.topic);
    if (++state.failures > QUIET_FAILURES) {
      this.#context.log.warn('A partition cannot be read; trying again', {
        partition: nameOf(target),
        reason: messageOf(error),
      });
      this.#context.status.fault(nameOf(target), messageOf(error));
    }
    await pause(this.#cluster.backoffMs(state.failures), target.closed);
  }

  async #locate(state: FetchState, isOutOfRange: boolean): Promise<void> {
    const { target } = state;
    while (!target.closed.aborted) {
      try {
        const leader = await this.#cluster.leaderOf(target);
        if (target.position === undefined) target.seek(await this.#offsetAt(leader, target, state.start));
        else if (isOutOfRange) await this.#resetOffset(leader, state, target.position);
        [state.broker, state.isAtLeader] = [leader, true];
        return this.pump();
      } catch (error) {
        await this.#waitAfter(state, error);
      }
    }
  }

  async #resetOffset(leader: number, { target, start }: FetchState, position: number): Promise<void> {
    const [first, end] = [
      await this.#offsetAt(leader, target, 'earliest'),
      await this.#offsetAt(leader, target, 'latest'),
    ];
    if (position >= first && position <= end) return;
    const { log, metrics, id } = this.#context;
    const to = position < first || start === 'earliest' ? first : end;
    if (position < first)
      metrics.counter('sluice_kafka_receiver_expired_messages', { receiver: id }).value += first - position;
    const what =
      position < first
        ? 'Kafka deleted messages before they were read'
        : 'A partition is shorter than what was read of it';
    log.unsampled().error(what, { partition: nameOf(target), offset: position, resumed_at: to });
    target.seek(to);
  }

  async #offsetAt(leader: number, partition: TopicPartition, end: OffsetReset): Promise<number> {
    const answer = await this.#cluster.request(leader, 'control', (connection) =>
      listOffset(connection, partition, end),
    );
    check(answer.errorCode, `partition ${nameOf(partition)}`);
    return answer.offset;
  }
}
