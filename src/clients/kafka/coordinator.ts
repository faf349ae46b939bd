// The requests of one member to its group's coordinator. Each throws a BrokerError for an error code.
import {
  type Connection,
  findCoordinatorV4,
  heartbeatV4,
  offsetCommitV8,
  offsetFetchV8,
  syncGroupV5,
} from '@platformatic/kafka';
import type { BrokerAddress, Channel, Cluster } from './cluster.ts';
import { check, isBrokerError } from './errors.ts';
import {
  type GroupProtocol,
  type JoinGroupResponse,
  joinGroup,
  leaveGroup,
  type MemberIdentity,
} from './group-requests.ts';
import { byTopic, nameOf, type TopicPartition } from './names.ts';

const MEMBER_ID_REQUIRED = 79;

export class Coordinator {
  member = '';
  generation = -1;
  readonly #cluster: Cluster;
  readonly #identity: MemberIdentity;
  #address: BrokerAddress | undefined;

  constructor(cluster: Cluster, identity: MemberIdentity) {
    this.#cluster = cluster;
    this.#identity = identity;
  }

  async join(protocols: readonly GroupProtocol[]): Promise<JoinGroupResponse> {
    const answer = await this.#request('group', (connection) =>
      joinGroup(connection, this.#identity, this.member, protocols),
    );
    if (answer.errorCode !== MEMBER_ID_REQUIRED) this.#check(answer.errorCode);
    this.member = answer.member;
    if (answer.errorCode === MEMBER_ID_REQUIRED) return this.join(protocols);
    this.generation = answer.generation;
    return answer;
  }

  async sync(protocol: string, assignments: syncGroupV5.SyncGroupRequestAssignment[]): Promise<Buffer> {
    const { group, instance } = this.#identity;
    const answer = await this.#request('group', (connection) =>
      syncGroupV5.api.async(
        connection,
        group,
        this.generation,
        this.member,
        instance,
        'consumer',
        protocol,
        assignments,
      ),
    );
    this.#check(answer.errorCode);
    return answer.assignment;
  }

  async heartbeat(): Promise<void> {
    const { group, instance } = this.#identity;
    const answer = await this.#request('control', (connection) =>
      heartbeatV4.api.async(connection, group, this.generation, this.member, instance),
    );
    this.#check(answer.errorCode);
  }

  async leave(): Promise<void> {
    const { group, instance } = this.#identity;
    if (instance || !this.member) return;
    await this.#request('control', (connection) => leaveGroup(connection, group, this.member));
  }

  /** The committed offsets, keyed by `nameOf`. A partition with no committed offset is left out. */
  async committed(partitions: readonly TopicPartition[]): Promise<Map<string, number>> {
    const topics = byTopic(partitions).map(([name, list]) => ({
      name,
      partitionIndexes: list.map((each) => each.partition),
    }));
    const { groups } = await this.#request('control', (connection) =>
      offsetFetchV8.api.async(connection, [{ groupId: this.#identity.group, memberEpoch: -1, topics }], false),
    );
    this.#check(groups[0].errorCode);
    const offsets = new Map<string, number>();
    for (const { name: topic, partitions } of groups[0].topics) {
      for (const { partitionIndex: partition, committedOffset, errorCode } of partitions) {
        this.#check(errorCode);
        if (committedOffset >= 0n) offsets.set(nameOf({ topic, partition }), Number(committedOffset));
      }
    }
    return offsets;
  }

  async commit(offsets: readonly (TopicPartition & { readonly offset: number })[]): Promise<void> {
    const { group, instance } = this.#identity;
    const topics = byTopic(offsets).map(([name, list]) => ({
      name,
      partitions: list.map(({ partition, offset }) => ({
        partitionIndex: partition,
        committedOffset: BigInt(offset),
        committedLeaderEpoch: -1,
        committedMetadata: '',
      })),
    }));
    const answer = await this.#request('control', (connection) =>
      offsetCommitV8.api.async(connection, group, this.generation, this.member, instance, topics),
    );
    for (const { errorCode } of answer.topics.flatMap((topic) => topic.partitions)) this.#check(errorCode);
  }

  #check(code: number): void {
    try {
      check(code, `group ${this.#identity.group}`);
    } catch (error) {
      if (isBrokerError(error, 'NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE')) this.#address = undefined;
      throw error;
    }
  }

  async #request<T>(channel: Channel, send: (connection: Connection) => Promise<T>): Promise<T> {
    let address = this.#address;
    if (!address) {
      const { coordinators } = await this.#cluster.requestAny((connection) =>
        findCoordinatorV4.api.async(connection, 0, [this.#identity.group]),
      );
      this.#check(coordinators[0].errorCode);
      address = this.#address = coordinators[0];
    }
    return this.#cluster.request(address, channel, send).catch((error) => {
      this.#address = undefined;
      throw error;
    });
  }
}
