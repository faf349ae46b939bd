// The assignors with which a group's leader assigns partitions, and the "consumer" protocol's encoding of subscriptions
// and assignments.
import { Reader, Writer } from '@platformatic/kafka';
import { byTopic, nameOf, type TopicPartition } from './names.ts';

export type AssignmentStrategy = 'range' | 'roundrobin' | 'sticky' | 'cooperative-sticky';

export interface Subscription {
  readonly topics: readonly string[];
  /** The partitions that the member is still reading. */
  readonly owned: readonly TopicPartition[];
  /** The partitions that the member was last assigned, and in which generation. */
  readonly previous: readonly TopicPartition[];
  readonly generation: number;
}

function writePartitions(out: Writer, partitions: readonly TopicPartition[]): Writer {
  const topics = byTopic(partitions);
  out.appendInt32(topics.length);
  for (const [topic, list] of topics) {
    out.appendString(topic, false).appendInt32(list.length);
    for (const { partition } of list) out.appendInt32(partition);
  }
  return out;
}

const readList = <T>(reader: Reader, read: () => T): T[] => reader.readArray(read, false, false);

const readPartitions = (reader: Reader): TopicPartition[] =>
  readList(reader, () => {
    const topic = reader.readString(false);
    return readList(reader, () => ({ topic, partition: reader.readInt32() }));
  }).flat();

export function writeSubscription(
  strategy: AssignmentStrategy,
  { topics, owned, previous, generation }: Subscription,
): Buffer {
  const out = Writer.create().appendInt16(2).appendInt32(topics.length);
  for (const topic of topics) out.appendString(topic, false);
  const userData =
    strategy === 'sticky' ? writePartitions(Writer.create(), previous).appendInt32(generation) : undefined;
  out.appendBytes(userData?.buffer, false);
  return writePartitions(out, owned).appendInt32(generation).buffer;
}

export function readSubscription(strategy: AssignmentStrategy, bytes: Buffer): Subscription {
  const reader = Reader.from(bytes);
  const version = reader.readInt16();
  const topics = readList(reader, () => reader.readString(false));
  const userData = reader.readNullableBytes(false);
  const owned = version >= 1 ? readPartitions(reader) : [];
  const generation = version >= 2 ? reader.readInt32() : -1;
  const previous = strategy === 'sticky' && userData?.length ? readPartitions(Reader.from(userData)) : owned;
  return { topics, owned, previous, generation };
}

export const writeAssignment = (partitions: readonly TopicPartition[]): Buffer =>
  writePartitions(Writer.create().appendInt16(0), partitions).appendInt32(-1).buffer;

export const readAssignment = (bytes: Buffer): TopicPartition[] =>
  bytes.length > 2 ? readPartitions(Reader.from(bytes.subarray(2))) : [];

interface MemberAssignment {
  readonly member: string;
  readonly subscription: Subscription;
  partitions: TopicPartition[];
}

type Assignor = (assignments: readonly MemberAssignment[], partitions: readonly TopicPartition[]) => void;

const subscribersOf = (assignments: readonly MemberAssignment[], topic: string): MemberAssignment[] =>
  assignments.filter((assignment) => assignment.subscription.topics.includes(topic));

const leastLoaded = (assignments: readonly MemberAssignment[]): MemberAssignment =>
  assignments.reduce((best, assignment) => (assignment.partitions.length < best.partitions.length ? assignment : best));

const range: Assignor = (assignments, partitions) => {
  for (const [topic, list] of byTopic(partitions)) {
    const subscribers = subscribersOf(assignments, topic);
    for (const [index, assignment] of subscribers.entries())
      assignment.partitions.push(...list.splice(0, Math.ceil(list.length / (subscribers.length - index))));
  }
};

const roundRobin: Assignor = (assignments, partitions) => {
  for (const partition of partitions)
    leastLoaded(subscribersOf(assignments, partition.topic)).partitions.push(partition);
};

/** Maps each partition to the member that has it in `list`. If two members do, the newer generation wins. */
function holders(assignments: readonly MemberAssignment[], list: 'owned' | 'previous'): Map<string, MemberAssignment> {
  const oldestFirst = assignments.toSorted((a, b) => a.subscription.generation - b.subscription.generation);
  return new Map(
    oldestFirst.flatMap((assignment) =>
      assignment.subscription[list].map((each) => [nameOf(each), assignment] as const),
    ),
  );
}

/** Balances each topic by itself, since one topic is often far busier than the others. */
const sticky: Assignor = (assignments, partitions) => {
  const previous = holders(assignments, 'previous');
  for (const [topic, list] of byTopic(partitions)) {
    const subscribers = subscribersOf(assignments, topic);
    const counts = new Map(subscribers.map((assignment) => [assignment, 0]));
    const share = Math.floor(list.length / subscribers.length);
    let extras = list.length % subscribers.length;
    const hasRoom = (assignment: MemberAssignment): boolean =>
      (counts.get(assignment) ?? Infinity) < share + Math.sign(extras);
    const give = (assignment: MemberAssignment, partition: TopicPartition): void => {
      const count = (counts.get(assignment) as number) + 1;
      if (count > share) extras--;
      counts.set(assignment, count);
      assignment.partitions.push(partition);
    };
    const free: TopicPartition[] = [];
    for (const partition of list) {
      const holder = previous.get(nameOf(partition));
      if (holder && hasRoom(holder)) give(holder, partition);
      else free.push(partition);
    }
    for (const partition of free) give(leastLoaded(subscribers.filter(hasRoom)), partition);
  }
};

/** A partition that moves is first only revoked from its owner, which commits and then starts another rebalance. */
const cooperativeSticky: Assignor = (assignments, partitions) => {
  sticky(assignments, partitions);
  const owners = holders(assignments, 'owned');
  for (const assignment of assignments)
    assignment.partitions = assignment.partitions.filter(
      (each) => (owners.get(nameOf(each)) ?? assignment) === assignment,
    );
};

const ASSIGNORS: Readonly<Record<AssignmentStrategy, Assignor>> = {
  range,
  roundrobin: roundRobin,
  sticky,
  'cooperative-sticky': cooperativeSticky,
};

/** Each partition's topic must be one that some member reads. */
export function assign(
  strategy: AssignmentStrategy,
  members: ReadonlyMap<string, Subscription>,
  partitions: readonly TopicPartition[],
): Map<string, TopicPartition[]> {
  const assignments: MemberAssignment[] = [...members].map(([member, subscription]) => ({
    member,
    subscription,
    partitions: [],
  }));
  assignments.sort((a, b) => (a.member < b.member ? -1 : 1));
  ASSIGNORS[strategy](assignments, partitions);
  return new Map(assignments.map((assignment) => [assignment.member, assignment.partitions]));
}
