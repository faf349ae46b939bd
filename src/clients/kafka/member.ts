// A member of a consumer group: it joins, keeps its place by heartbeats, and commits what its claims have stored.

import { messageOf } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { pause, within } from '../../base/wait.ts';
import type { Context } from '../../contract/runtime.ts';
import {
  assign,
  readAssignment,
  readSubscription,
  type Strategy,
  writeAssignment,
  writeSubscription,
} from './assignment.ts';
import type { Cluster } from './cluster.ts';
import { Coordinator } from './coordinator.ts';
import { isBrokerError } from './errors.ts';
import type { Identity } from './group-requests.ts';
import { nameOf, type TopicPartition } from './names.ts';
import type { TopicWatch } from './topic-watch.ts';

/** A partition that this member reads. */
export interface Claim extends TopicPartition {
  /** Everything before this offset is stored. */
  readonly stored: number | undefined;
  /** Takes no more messages, and resolves when those under way have settled. */
  close(): Promise<void>;
}

export interface MemberSettings extends Identity {
  readonly strategies: readonly Strategy[];
  readonly heartbeatMs: number;
  readonly commitMs: number;
  claim(partition: TopicPartition, committed: number | undefined): Claim;
}

interface Held {
  readonly claim: Claim;
  committed: number | undefined;
}

/** What is still under way after this is read again by the partition's next owner. */
const MAX_DRAIN_MS = 5000;
const FAREWELL_MS = 2000;
const PASSING_ERRORS = ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE', 'COORDINATOR_LOAD_IN_PROGRESS'];
const EXPULSIONS = ['UNKNOWN_MEMBER_ID', 'ILLEGAL_GENERATION', 'FENCED_INSTANCE_ID'];

export class Member {
  readonly #settings: MemberSettings;
  readonly #context: Context;
  readonly #cluster: Cluster;
  readonly #watch: TopicWatch;
  readonly #coordinator: Coordinator;
  readonly #held = new Map<string, Held>();
  readonly #stopping = new AbortController();
  #previous: readonly TopicPartition[] = [];
  #mustJoin = true;
  readonly #commits = new SerialQueue();
  #isCommitWaiting = false;

  constructor(settings: MemberSettings, context: Context, cluster: Cluster, watch: TopicWatch) {
    this.#settings = settings;
    this.#context = context;
    this.#cluster = cluster;
    this.#watch = watch;
    this.#coordinator = new Coordinator(cluster, settings);
  }

  start(): void {
    void this.#takePart();
    void this.#commitEvery(this.#settings.commitMs);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#drain([...this.#held.values()]);
    const farewell = this.commit().then(() => this.#coordinator.leave());
    // If this fails, the group notices within the session timeout.
    await within(
      farewell.catch(() => {}),
      FAREWELL_MS,
    );
  }

  /** Never throws: the next commit covers a failed one. */
  commit(): Promise<void> {
    if (!this.#isCommitWaiting) void this.#commits.run(() => this.#commitNow());
    this.#isCommitWaiting = true;
    return this.#commits.idle();
  }

  async #commitNow(): Promise<void> {
    this.#isCommitWaiting = false;
    const due = [...this.#held.values()].flatMap((held) => {
      const { topic, partition, stored: offset } = held.claim;
      return offset === undefined || offset === held.committed ? [] : [{ topic, partition, offset, held }];
    });
    if (due.length === 0) return;
    try {
      await this.#coordinator.commit(due);
      for (const { held, offset } of due) held.committed = offset;
    } catch (error) {
      if (isBrokerError(error, 'REBALANCE_IN_PROGRESS', 'ILLEGAL_GENERATION')) return;
      this.#context.log.warn('Offsets were not committed; until they are, messages may be read again', {
        reason: messageOf(error),
      });
    }
  }

  async #commitEvery(ms: number): Promise<void> {
    for (const { signal } = this.#stopping; !signal.aborted; await pause(ms, signal)) await this.commit();
  }

  async #takePart(): Promise<void> {
    const { signal } = this.#stopping;
    const { log, status } = this.#context;
    for (let failures = 0; !signal.aborted; ) {
      try {
        await (this.#mustJoin ? this.#join() : this.#stay());
        failures = 0;
        status.clear('group');
      } catch (error) {
        if (signal.aborted) return;
        this.#mustJoin ||= isBrokerError(error, 'REBALANCE_IN_PROGRESS');
        if (isBrokerError(error, 'REBALANCE_IN_PROGRESS')) continue;
        if (isBrokerError(error, ...EXPULSIONS)) this.#expelled(isBrokerError(error, 'ILLEGAL_GENERATION'));
        if (++failures > 3 || !isBrokerError(error, ...PASSING_ERRORS)) {
          log.warn('The consumer group cannot be used; trying again', { reason: messageOf(error) });
          status.fault('group', messageOf(error));
        }
        await pause(Math.min(this.#cluster.backoffMs(failures), this.#settings.heartbeatMs), signal);
      }
    }
  }

  async #stay(): Promise<void> {
    await this.#coordinator.heartbeat();
    this.#mustJoin = await this.#watch.hasChanged();
    if (!this.#mustJoin) await pause(this.#settings.heartbeatMs, this.#stopping.signal);
  }

  /** Others may have the partitions by now, so nothing is committed. */
  #expelled(keepsId: boolean): void {
    for (const { claim } of this.#held.values()) void claim.close();
    this.#held.clear();
    this.#mustJoin = true;
    this.#coordinator.generation = -1;
    if (!keepsId) this.#coordinator.member = '';
  }

  async #join(): Promise<void> {
    const { strategies, claim } = this.#settings;
    const coordinator = this.#coordinator;
    const { signal } = this.#stopping;
    if (strategies.some((strategy) => strategy !== 'cooperative-sticky')) await this.#giveUp([...this.#held.values()]);
    const subscription = {
      topics: await this.#watch.subscription(),
      owned: [...this.#held.values()].map((held) => held.claim),
      previous: this.#previous,
      generation: coordinator.generation,
    };
    signal.throwIfAborted();
    const joined = await coordinator.join(strategies.map((name) => [name, writeSubscription(name, subscription)]));
    const strategy = joined.strategy as Strategy;
    const members = new Map(joined.members.map(([id, bytes]) => [id, readSubscription(strategy, bytes)]));
    const partitions = await this.#watch.lead([...members.values()].flatMap((each) => each.topics));
    const dealt = [...assign(strategy, members, partitions)].map(([memberId, hand]) => ({
      memberId,
      assignment: writeAssignment(hand),
    }));
    const assigned = readAssignment(await coordinator.sync(strategy, dealt));
    this.#previous = assigned;

    const names = new Set(assigned.map(nameOf));
    const lost = [...this.#held].filter(([name]) => !names.has(name)).map(([, held]) => held);
    await this.#giveUp(lost);
    const gained = assigned.filter((each) => !this.#held.has(nameOf(each)));
    const offsets = gained.length > 0 ? await coordinator.committed(gained) : undefined;
    signal.throwIfAborted();
    for (const each of gained) {
      const committed = offsets?.get(nameOf(each));
      this.#held.set(nameOf(each), { claim: claim(each, committed), committed });
    }
    this.#mustJoin = lost.length > 0;
    this.#context.log.info('Joined the consumer group', {
      generation: coordinator.generation,
      partitions: [...names].join(' '),
    });
  }

  async #drain(list: readonly Held[]): Promise<void> {
    const limit = Math.min(MAX_DRAIN_MS, this.#settings.sessionTimeoutMs / 2);
    await within(Promise.all(list.map((held) => held.claim.close())), limit);
  }

  async #giveUp(list: readonly Held[]): Promise<void> {
    if (list.length === 0) return;
    await this.#drain(list);
    await this.commit();
    for (const { claim } of list) this.#held.delete(nameOf(claim));
  }
}
