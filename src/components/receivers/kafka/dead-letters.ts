// Handles a message that the receiver gives up on ("sets aside" in its logs and metrics): it counts and logs the
// message, and copies it to the dead-letter topic if there is one.
import { pause } from '../../../base/wait.ts';
import type { Cluster } from '../../../clients/kafka/cluster.ts';
import { CODECS, codecNumbered } from '../../../clients/kafka/codecs.ts';
import type { TopicPartition } from '../../../clients/kafka/names.ts';
import { Producer } from '../../../clients/kafka/producer.ts';
import type { Header, StoredMessage } from '../../../clients/kafka/records.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';

/** Resolves with undefined once the offset may pass the message, or else with the reason why it may not. */
export type DeadLetterMessage = (
  source: TopicPartition,
  message: StoredMessage,
  reason: string,
  closed: AbortSignal,
) => Promise<string | undefined>;

const MAX_BATCH_BYTES = 1_000_000;
const MAX_REASON_CHARACTERS = 1000;
const RETRY_MS = 5000;
const HOW_TO_SKIP = 'to skip it without a copy, set message_marking::on_permanent_error';

/** Without a dead-letter topic, the message stays only in its own topic, and the log gives its offset. */
export async function deadLettering(
  { dead_letters: { topic: deadTopic }, message_marking: marking }: Config,
  cluster: Cluster,
  context: Context,
): Promise<DeadLetterMessage> {
  const { log, status, metrics, id } = context;
  const counter = metrics.counter('sluice_kafka_receiver_set_aside_messages', { receiver: id });
  const maySkip = marking.on_permanent_error ?? marking.on_error;
  const producer = new Producer(cluster, {
    acks: -1,
    codec: await codecNumbered(CODECS.indexOf('gzip')),
    partitioning: 'murmur2',
    createsTopics: true,
    maxBatchBytes: MAX_BATCH_BYTES,
    maxRequestBytes: MAX_BATCH_BYTES,
  });

  return async ({ topic, partition }, { key, value, headers, offset }, fullReason, closed) => {
    const facts = { topic, partition, offset, reason: fullReason.slice(0, MAX_REASON_CHARACTERS) };
    const added = Object.entries(facts).map(([name, fact]): Header => [`sluice.${name}`, Buffer.from(String(fact))]);
    let copiedTo = deadTopic;
    while (copiedTo) {
      const outcome = await producer.send(
        [{ topic: copiedTo, key, value, headers: [...headers, ...added] }],
        () => closed.aborted,
      );
      if (outcome.kind === 'delivered') break;
      if (closed.aborted) return 'the partition was closed';
      log.error('The dead-letter topic did not take a message', { ...facts, reason: outcome.reason });
      if (outcome.kind === 'retry') {
        status.fault('dead letters', outcome.reason);
        await pause(RETRY_MS, closed);
      } else if (maySkip) copiedTo = undefined;
      else return `the dead-letter topic rejects the message: ${outcome.reason}; ${HOW_TO_SKIP}`;
    }
    status.clear('dead letters');
    counter.value++;
    log.warn('A message was set aside', { ...facts, copied_to: copiedTo });
    return undefined;
  };
}
