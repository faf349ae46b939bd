// How a group's leader deals out partitions, and the "consumer" protocol in which members tell each other.
import { Reader, Writer } from '@platformatic/kafka';
import { byTopic, nameOf, type TopicPartition } from './names.ts';

export type Strategy = 'range' | 'roundrobin' | 'sticky' | 'cooperative-sticky';

export interface Subscription {
  readonly topics: readonly string[];
  /** What it is still reading. */
  readonly owned: readonly TopicPartition[];
  /** What it was given last, and in which generation. */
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

export function writeSubscription(strategy: Strategy, { topics, owned, previous, generation }: Subscription): Buffer {
  const out = Writer.create().appendInt16(2).appendInt32(topics.length);
  for (const topic of topics) out.appendString(topic, false);
  const userData =
    strategy === 'sticky' ? writePartitions(Writer.create(), previous).appendInt32(generation) : undefined;
  out.appendBytes(userData?.buffer, false);
  return writePartitions(out, owned).appendInt32(generation).buffer;
}

export function readSubscription(strategy: Strategy, bytes: Buffer): Subscription {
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

interface Hand {
  readonly member: string;
  readonly subscription: Subscription;
  partitions: TopicPartition[];
}

type Deal = (hands: readonly Hand[], partitions: readonly TopicPartition[]) => void;

const readersOf = (hands: readonly Hand[], topic: string): Hand[] =>
  hands.filter((hand) => hand.subscription.topics.includes(topic));

const emptiest = (hands: readonly Hand[]): Hand =>
  hands.reduce((best, hand) => (hand.partitions.length < best.partitions.length ? hand : best));

const range: Deal = (hands, partitions) => {
  for (const [topic, list] of byTopic(partitions)) {
    const readers = readersOf(hands, topic);
    for (const [index, hand] of readers.entries())
      hand.partitions.push(...list.splice(0, Math.ceil(list.length / (readers.length - index))));
  }
};

const roundRobin: Deal = (hands, partitions) => {
  for (const partition of partitions) emptiest(readersOf(hands, partition.topic)).partitions.push(partition);
};

/** Where two members claim a partition, the newer generation has it. */
function holders(hands: readonly Hand[], list: 'owned' | 'previous'): Map<string, Hand> {
  const oldestFirst = hands.toSorted((a, b) => a.subscription.generation - b.subscription.generation);
  return new Map(oldestFirst.flatMap((hand) => hand.subscription[list].map((each) => [nameOf(each), hand] as const)));
}

/** Balances each topic by itself, since one topic is often far busier than the others. */
const sticky: Deal = (hands, partitions) => {
  const previous = holders(hands, 'previous');
  for (const [topic, list] of byTopic(partitions)) {
    const readers = readersOf(hands, topic);
    const counts = new Map(readers.map((hand) => [hand, 0]));
    const share = Math.floor(list.length / readers.length);
    let extras = list.length % readers.length;
    const hasRoom = (hand: Hand): boolean => (counts.get(hand) ?? Infinity) < share + Math.sign(extras);
    const give = (hand: Hand, partition: TopicPartition): void => {
      const count = (counts.get(hand) as number) + 1;
      if (count > share) extras--;
      counts.set(hand, count);
      hand.partitions.push(partition);
    };
    const free: TopicPartition[] = [];
    for (const partition of list) {
      const holder = previous.get(nameOf(partition));
      if (holder && hasRoom(holder)) give(holder, partition);
      else free.push(partition);
    }
    for (const partition of free) give(emptiest(readers.filter(hasRoom)), partition);
  }
};

/** A partition that moves is first taken from its owner, who commits and starts another round. */
const cooperativeSticky: Deal = (hands, partitions) => {
  sticky(hands, partitions);
  const owners = holders(hands, 'owned');
  for (const hand of hands)
    hand.partitions = hand.partitions.filter((each) => (owners.get(nameOf(each)) ?? hand) === hand);
};

const DEALS: Readonly<Record<Strategy, Deal>> = {
  range,
  roundrobin: roundRobin,
  sticky,
  'cooperative-sticky': cooperativeSticky,
};

/** Each partition's topic must be one that some member reads. */
export function assign(
  strategy: Strategy,
  members: ReadonlyMap<string, Subscription>,
  partitions: readonly TopicPartition[],
): Map<string, TopicPartition[]> {
  const hands: Hand[] = [...members].map(([member, subscription]) => ({ member, subscription, partitions: [] }));
  hands.sort((a, b) => (a.member < b.member ? -1 : 1));
  DEALS[strategy](hands, partitions);
  return new Map(hands.map((hand) => [hand.member, hand.partitions]));
}
