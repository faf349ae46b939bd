import { Cluster } from '../../../clients/kafka/cluster.ts';
import { CODECS, codecNumbered } from '../../../clients/kafka/codecs.ts';
import { encodingFor } from '../../../clients/kafka/encodings.ts';
import type { Partitioning } from '../../../clients/kafka/partitioner.ts';
import { Producer } from '../../../clients/kafka/producer.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { unsupportedSignalOutcome } from '../../../formats/encodings/encoding.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { leadingItems, withRestUnsent } from '../shared/limits.ts';
import type { Config } from './definition.ts';
import { kafkaCostOf, messagesOf } from './messages.ts';

function partitioningOf({ record_partitioner: chosen }: Config): Partitioning {
  if (chosen.round_robin) return 'round_robin';
  return chosen.least_backup ? 'least_backup' : (chosen.sticky_key?.hasher ?? 'sarama_compat');
}

export const create: CreateExporter<Config> = async (config, context) => {
  const settings = config.producer;
  const { level } = settings.compression_params;
  const encodings = Object.fromEntries(
    SIGNALS.map((signal) => [signal, encodingFor(config[signal].encoding, context)]),
  );
  const cluster = new Cluster(config, context);
  const producer = new Producer(cluster, {
    acks: settings.required_acks,
    codec: await codecNumbered(CODECS.indexOf(settings.compression)),
    level: level > 0 ? level : undefined,
    partitioning: partitioningOf(config),
    createsTopics: settings.allow_auto_topic_creation,
    maxBatchBytes: settings.max_message_bytes,
    maxRequestBytes: settings.max_broker_write_bytes,
  });
  const onError = (reason: string): void => context.log.warn('Kafka did not take a batch', { reason });

  const encodingRoom = new EncodingRoom();

  return {
    encodingRoom,
    async send(request) {
      const encoding = encodings[request.signal];
      const part =
        unsupportedSignalOutcome(encoding, request.signal) ??
        leadingItems(request, kafkaCostOf(config, encoding, request));
      if ('kind' in part) return part;
      const messages = messagesOf(config, encoding, request, part);
      if (!Array.isArray(messages)) return messages;
      encodingRoom.hold(
        request,
        messages.map(({ value }) => value),
      );
      const outcome = await producer.send(messages, () => request.isCancelled, onError);
      // The connection writes from a copy, so it no longer needs the request's buffers.
      request.isWritten = true;
      return withRestUnsent(outcome, part.items, request);
    },
    stop: () => cluster.close(),
  };
};
