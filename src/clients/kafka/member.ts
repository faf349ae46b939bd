// A member of a consumer group: it joins, sends heartbeats, and commits the offsets that its partitions have stored.

import { messageOf } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { pause, within } from '../../base/wait.ts';
import type { Context } from '../../contract/runtime.ts';
import {
  type AssignmentStrategy,
  assign,
  readAssignment,
  readSubscription,
  writeAssignment,
  writeSubscription,
} from './assignment.ts';
import type { Cluster } from './cluster.ts';
import { Coordinator } from './coordinator.ts';
import { isBrokerError } from './errors.ts';
import type { MemberIdentity } from './group-requests.ts';
import { nameOf, type TopicPartition } from './names.ts';
import type { TopicWatch } from './topic-watch.ts';

/** A partition that this member reads. */
export interface AssignedPartition extends TopicPartition {
  /** Everything before this offset is stored. */
  readonly stored: number | undefined;
  /** Stops taking messages, and resolves when those in flight have settled. */
  close(): Promise<void>;
}

export interface GroupMemberSettings extends MemberIdentity {
  readonly strategies: readonly AssignmentStrategy[];
  readonly heartbeatMs: number;
  readonly commitMs: number;
  onAssigned(partition: TopicPartition, committed: number | undefined): AssignedPartition;
}

interface OwnedPartition {
  readonly reader: AssignedPartition;
  committed: number | undefined;
}

/** Messages that are still in flight after this time are read again by the partition's next owner. */
const MAX_DRAIN_MS = 5000;
const LEAVE_TIMEOUT_MS = 2000;
const TRANSIENT_ERRORS = ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE', 'COORDINATOR_LOAD_IN_PROGRESS'];
const MEMBERSHIP_LOST_ERRORS = ['UNKNOWN_MEMBER_ID', 'ILLEGAL_GENERATION', 'FENCED_INSTANCE_ID'];

export class GroupMember {
  readonly #settings: GroupMemberSettings;
  readonly #context: Context;
  readonly #cluster: Cluster;
  readonly #watch: TopicWatch;
  readonly #coordinator: Coordinator;
  readonly #owned = new Map<string, OwnedPartition>();
  readonly #stopping = new AbortController();
  #previous: readonly TopicPartition[] = [];
  #mustJoin = true;
  readonly #commits = new SerialQueue();
  #isCommitWaiting = false;

  constructor(settings: GroupMemberSettings, context: Context, cluster: Cluster, watch: TopicWatch) {
    this.#settings = settings;
    this.#context = context;
    this.#cluster = cluster;
    this.#watch = watch;
    this.#coordinator = new Coordinator(cluster, settings);
  }

  start(): void {
    void this.#runMembership();
    void this.#commitEvery(this.#settings.commitMs);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#drain([...this.#owned.values()]);
    const leaving = this.commit().then(() => this.#coordinator.leave());
    // If this fails, the group notices within the session timeout.
    await within(
      leaving.catch(() => {}),
      LEAVE_TIMEOUT_MS,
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
    const due = [...this.#owned.values()].flatMap((owned) => {
      const { topic, partition, stored: offset } = owned.reader;
      return offset === undefined || offset === owned.committed ? [] : [{ topic, partition, offset, owned }];
    });
    if (due.length === 0) return;
    try {
      await this.#coordinator.commit(due);
      for (const { owned, offset } of due) owned.committed = offset;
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

  async #runMembership(): Promise<void> {
    const { signal } = this.#stopping;
    const { log, status } = this.#context;
    for (let failures = 0; !signal.aborted; ) {
      try {
        await (this.#mustJoin ? this.#join() : this.#heartbeat());
        failures = 0;
        status.clear('group');
      } catch (error) {
        if (signal.aborted) return;
        this.#mustJoin ||= isBrokerError(error, 'REBALANCE_IN_PROGRESS');
        if (isBrokerError(error, 'REBALANCE_IN_PROGRESS')) continue;
        if (isBrokerError(error, ...MEMBERSHIP_LOST_ERRORS))
          this.#partitionsLost(isBrokerError(error, 'ILLEGAL_GENERATION'));
        if (++failures > 3 || !isBrokerError(error, ...TRANSIENT_ERRORS)) {
          log.warn('The consumer group cannot be used; trying again', { reason: messageOf(error) });
          status.fault('group', messageOf(error));
        }
        await pause(Math.min(this.#cluster.backoffMs(failures), this.#settings.heartbeatMs), signal);
      }
    }
  }

  async #heartbeat(): Promise<void> {
    await this.#coordinator.heartbeat();
    this.#mustJoin = await this.#watch.hasChanged();
    if (!this.#mustJoin) await pause(this.#settings.heartbeatMs, this.#stopping.signal);
  }

  /** The group has removed this member. Other members may own its partitions already, so nothing is committed. */
  #partitionsLost(keepsId: boolean): void {
    for (const { reader } of this.#owned.values()) void reader.close();
    this.#owned.clear();
    this.#mustJoin = true;
    this.#coordinator.generation = -1;
    if (!keepsId) this.#coordinator.member = '';
  }

  async #join(): Promise<void> {
    const { strategies, onAssigned } = this.#settings;
    const coordinator = this.#coordinator;
    const { signal } = this.#stopping;
    if (strategies.some((strategy) => strategy !== 'cooperative-sticky')) await this.#revoke([...this.#owned.values()]);
    const subscription = {
      topics: await this.#watch.subscription(),
      owned: [...this.#owned.values()].map((owned) => owned.reader),
      previous: this.#previous,
      generation: coordinator.generation,
    };
    signal.throwIfAborted();
    const joined = await coordinator.join(strategies.map((name) => [name, writeSubscription(name, subscription)]));
    const strategy = joined.strategy as AssignmentStrategy;
    const members = new Map(joined.members.map(([id, bytes]) => [id, readSubscription(strategy, bytes)]));
    const partitions = await this.#watch.lead([...members.values()].flatMap((each) => each.topics));
    const assignments = [...assign(strategy, members, partitions)].map(([memberId, ofMember]) => ({
      memberId,
      assignment: writeAssignment(ofMember),
    }));
    const assigned = readAssignment(await coordinator.sync(strategy, assignments));
    this.#previous = assigned;

    const names = new Set(assigned.map(nameOf));
    const revoked = [...this.#owned].filter(([name]) => !names.has(name)).map(([, owned]) => owned);
    await this.#revoke(revoked);
    const gained = assigned.filter((each) => !this.#owned.has(nameOf(each)));
    const offsets = gained.length > 0 ? await coordinator.committed(gained) : undefined;
    signal.throwIfAborted();
    for (const each of gained) {
      const committed = offsets?.get(nameOf(each));
      this.#owned.set(nameOf(each), { reader: onAssigned(each, committed), committed });
    }
    this.#mustJoin = revoked.length > 0;
    this.#context.log.info('Joined the consumer group', {
      generation: coordinator.generation,
      partitions: [...names].join(' '),
    });
  }

  async #drain(list: readonly OwnedPartition[]): Promise<void> {
    const limit = Math.min(MAX_DRAIN_MS, this.#settings.sessionTimeoutMs / 2);
    await within(Promise.all(list.map((owned) => owned.reader.close())), limit);
  }

  async #revoke(list: readonly OwnedPartition[]): Promise<void> {
    if (list.length === 0) return;
    await this.#drain(list);
    await this.commit();
    for (const { reader } of list) this.#owned.delete(nameOf(reader));
  }
}
