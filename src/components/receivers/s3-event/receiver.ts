import { setMaxListeners } from 'node:events';
import { SQSClient } from '@aws-sdk/client-sqs';
import { pause, within } from '../../../base/wait.ts';
import { clientSettings, describeAwsError, s3Client } from '../../../clients/aws/clients.ts';
import { Ingester } from '../../../clients/aws/ingest.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { messageHandler } from './handler.ts';
import { type SqsMessage, SqsQueue } from './sqs-queue.ts';

const STOP_MS = 5000;

export const create: CreateReceiver<Config> = async (config, context) => {
  const { log, status, clock } = context;
  const s3 = await s3Client(config);
  const sqs = new SQSClient(await clientSettings(config));
  const queue = new SqsQueue(sqs, config, context);
  const limits = {
    maxLineBytes: config.max_log_size,
    maxItems: config.max_logs_emitted,
    maxValueBytes: config.max_value_size,
  };
  const ingester = new Ingester(s3, limits, context);
  const controller = new AbortController();
  const stopping = controller.signal;
  setMaxListeners(0, stopping);
  const handle = messageHandler(config, context, { queue, ingester, stopping });
  const active = new Map<string, { message: SqsMessage; work: Promise<void> }>();
  let workerFreed = (): void => {};

  function begin(message: SqsMessage): void {
    const earlier = active.get(message.id);
    // SQS delivered the message again while it is still being read, so only its receipt and time are updated.
    if (earlier) Object.assign(earlier.message, message);
    else {
      const work = handle(message).finally(() => {
        active.delete(message.id);
        workerFreed();
      });
      active.set(message.id, { message, work });
    }
  }

  /** Takes no more messages than there are idle workers, so that none waits while its visibility timeout runs. */
  async function poll(waitMs: number): Promise<SqsMessage[]> {
    while (active.size >= config.workers)
      await new Promise<void>((resolve) => {
        workerFreed = resolve;
      });
    try {
      const messages = await queue.receive(config.workers - active.size, waitMs, stopping);
      status.clear('queue');
      return messages;
    } catch (error) {
      if (!stopping.aborted) log.warn('The queue cannot be read; trying again', { reason: describeAwsError(error) });
      status.fault('queue', describeAwsError(error));
      return [];
    }
  }

  async function keepPolling(): Promise<void> {
    for (let intervalMs = config.standard_poll_interval; !stopping.aborted; ) {
      const nextAt = clock.now() + intervalMs;
      const messages = await poll(intervalMs);
      for (const message of messages) begin(message);
      if (messages.length > 0) intervalMs = config.standard_poll_interval;
      else {
        await pause(Math.max(0, nextAt - clock.now()), stopping);
        intervalMs = Math.min(intervalMs * config.polling_backoff_factor, config.max_poll_interval);
      }
    }
  }

  return {
    start: () => void keepPolling(),
    async stop() {
      controller.abort();
      await within(Promise.all([...active.values()].map(({ work }) => work)), STOP_MS);
      s3.destroy();
      queue.close();
    },
  };
};
