// Names that the Kafka receiver and exporter share, and helpers to group partitions.

export const TOPIC_NAME = /^(?!\.\.?$)[\w.-]{1,249}$/;

/** Any other name is the ID of an extension. */
export const BUILT_IN_ENCODING = /^(otlp_proto|otlp_json|raw|json|text(_(?!encoding)[^/]+)?)$/;

/** Says which signal a message holds, where several share a topic. */
export const SIGNAL_HEADER = 'otelcol.signal';

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export const nameOf = ({ topic, partition }: TopicPartition): string => `${topic}/${partition}`;

export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Groups partitions by topic, which is how Kafka's requests list them. */
export const byTopic = <T extends TopicPartition>(items: Iterable<T>): [string, T[]][] => [
  ...groupBy(items, (item) => item.topic),
];
