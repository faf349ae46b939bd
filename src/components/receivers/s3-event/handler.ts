// Reads the objects that one message announces, and deletes the message once they are all stored.

import { describeAwsError, httpStatusOf } from '../../../clients/aws/clients.ts';
import { type ObjectName, type ObjectProgress, UnreadableError } from '../../../clients/aws/download.ts';
import { encodingBySuffix, type Ingester, type IngestJob } from '../../../clients/aws/ingest.ts';
import { PositionStore } from '../../../clients/aws/position-store.ts';
import type { ReceiverContext, StateStorage } from '../../../contract/runtime.ts';
import { LINES, textEncoding } from '../../../formats/encodings/text.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Config } from './definition.ts';
import { createdObjects } from './notification.ts';
import type { SqsMessage, SqsQueue } from './sqs-queue.ts';

/**
 * How far a message has been read. It is stored under the message's ID, which stays the same when SQS delivers the
 * message again. The field names are a stored format.
 */
interface MessagePosition {
  /** An index into the message's objects. The objects before it are done. */
  object: number;
  progress: ObjectProgress;
}

const BATCH_SIZES = [1, 5, 10, 100, 250, 500, 1000, 2500, 5000, 10_000];

export function messageHandler(
  config: Config,
  context: ReceiverContext,
  { queue, ingester, stopping }: { queue: SqsQueue; ingester: Ingester; stopping: AbortSignal },
): (message: SqsMessage) => Promise<void> {
  const { log, metrics, id } = context;
  const batchSize = metrics.histogram('otelcol_s3event_batch_size', { receiver: id }, BATCH_SIZES);
  const handled = metrics.counter('otelcol_s3event_objects_handled_total', { receiver: id });
  const failures = metrics.counter('otelcol_s3event_failures_total', { receiver: id });
  const state = config.storage ? context.extension<StateStorage>(config.storage).state(id) : undefined;
  const [buckets, keys] = [config.bucket_name_filter, config.object_key_filter].map(
    (source) => new Pattern(source ?? ''),
  );
  const lines = textEncoding(LINES);

  /**
   * S3 closes a connection that is idle because a sending queue is full. So a download that made progress is resumed.
   */
  async function ingest(job: IngestJob): Promise<void> {
    const before = job.progress.offset;
    try {
      await ingester.run(job, stopping);
    } catch (error) {
      const isInterrupted = !stopping.aborted && !(error instanceof UnreadableError) && !httpStatusOf(error);
      if (!isInterrupted || job.progress.offset <= before) throw error;
      await ingest(job);
    }
  }

  async function readAll(
    message: SqsMessage,
    positionStore: PositionStore<MessagePosition>,
    onObject: (name: ObjectName) => void,
  ): Promise<void> {
    const objects = createdObjects(message.body, config.notification_type);
    const position = (await positionStore.load()) ?? { object: 0, progress: { offset: 0 } };
    for (; position.object < objects.length; position.object++, position.progress = { offset: 0 }) {
      const name = objects[position.object];
      if (!buckets.test(name.bucket) || !keys.test(name.key)) continue;
      onObject(name);
      await ingest({
        name,
        signal: 'logs',
        encoding: encodingBySuffix(config.encodings, name.key, context) ?? lines,
        progress: position.progress,
        attributes: { 'aws.s3.bucket': name.bucket, 'aws.s3.key': name.key },
        onStored(items) {
          batchSize.observe(items);
          void positionStore.save(position);
        },
      }).catch(async (error) => {
        if (position.object > 0 || position.progress.offset > 0) await positionStore.save(position);
        throw error;
      });
      handled.value++;
    }
  }

  return async (message) => {
    const positionStore = new PositionStore<MessagePosition>(state, message.id, context);
    const done = new AbortController();
    let current: ObjectName | undefined;
    const hiding = queue.keepHidden(message, done.signal);
    try {
      await readAll(message, positionStore, (name) => {
        current = name;
      }).finally(() => {
        done.abort();
        return hiding;
      });
      await queue.delete(message);
      await positionStore.remove();
    } catch (error) {
      if (stopping.aborted) return queue.hide(message, 0);
      failures.value++;
      const fields = {
        message: message.id,
        bucket: current?.bucket,
        key: current?.key,
        reason: describeAwsError(error),
      };
      log.error('A notification was not handled, and stays in the queue', fields);
    }
  };
}
