// Receives and deletes SQS messages, and keeps them hidden from other readers while they are handled.
import { setMaxListeners } from 'node:events';
import {
  ChangeMessageVisibilityCommand,
  DeleteMessageCommand,
  ReceiveMessageCommand,
  type SQSClient,
} from '@aws-sdk/client-sqs';
import { pause } from '../../../base/wait.ts';
import { describeAwsError } from '../../../clients/aws/clients.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';

export interface SqsMessage {
  readonly id: string;
  readonly body: string;
  /** Only the newest receipt can delete a message. */
  receipt: string;
  receivedAt: number;
}

/** SQS's own limits. */
const MAX_MESSAGES = 10;
const MAX_WAIT_SECONDS = 20;

export class SqsQueue {
  readonly #client: SQSClient;
  readonly #config: Config;
  readonly #context: Context;
  readonly #closing = new AbortController();

  constructor(client: SQSClient, config: Config, context: Context) {
    this.#client = client;
    this.#config = config;
    this.#context = context;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Ends the requests under way. The AWS client would otherwise try each again, on a new connection. */
  close(): void {
    this.#closing.abort();
    this.#client.destroy();
  }

  /** Uses a long poll, since a short poll asks only some of SQS's servers and may miss messages. */
  async receive(count: number, waitMs: number, abortSignal: AbortSignal): Promise<SqsMessage[]> {
    const command = new ReceiveMessageCommand({
      QueueUrl: this.#config.sqs_queue_url,
      MaxNumberOfMessages: Math.min(count, MAX_MESSAGES),
      WaitTimeSeconds: Math.min(Math.floor(waitMs / 1000), MAX_WAIT_SECONDS),
      VisibilityTimeout: Math.ceil(this.#config.visibility_timeout / 1000),
    });
    const { Messages = [] } = await this.#client.send(command, { abortSignal });
    const receivedAt = this.#context.clock.now();
    return Messages.map(({ MessageId = '', Body = '', ReceiptHandle = '' }) => ({
      id: MessageId,
      body: Body,
      receipt: ReceiptHandle,
      receivedAt,
    }));
  }

  async delete({ receipt }: SqsMessage): Promise<void> {
    const command = new DeleteMessageCommand({ QueueUrl: this.#config.sqs_queue_url, ReceiptHandle: receipt });
    await this.#client.send(command, { abortSignal: this.#closing.signal });
  }

  /** Sets a message's visibility timeout. With 0, another reader can receive it at once. */
  async hide({ id, receipt }: SqsMessage, seconds: number): Promise<void> {
    const change = { QueueUrl: this.#config.sqs_queue_url, ReceiptHandle: receipt, VisibilityTimeout: seconds };
    const abortSignal = this.#closing.signal;
    await this.#client.send(new ChangeMessageVisibilityCommand(change), { abortSignal }).catch((error) => {
      this.#context.log.warn("A message's visibility cannot be changed", {
        message: id,
        reason: describeAwsError(error),
      });
    });
  }

  async keepHidden(message: SqsMessage, done: AbortSignal): Promise<void> {
    const { visibility_timeout, visibility_extension_interval, max_visibility_window } = this.#config;
    for (;;) {
      await pause(visibility_extension_interval, done);
      if (done.aborted) return;
      const leftMs = message.receivedAt + max_visibility_window - this.#context.clock.now();
      const seconds = Math.min(Math.ceil(visibility_timeout / 1000), Math.floor(leftMs / 1000));
      if (seconds > 0) await this.hide(message, seconds);
      else
        this.#context.log.warn('A message has outlasted max_visibility_window, so another reader may repeat it', {
          message: message.id,
        });
    }
  }
}
