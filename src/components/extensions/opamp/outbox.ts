// Carries custom messages from the components on workers to the agent on the main thread.
import { BroadcastChannel } from 'node:worker_threads';
import type { CustomMessages } from '../../../clients/opamp/custom-messages.ts';
import type { CustomMessage } from '../../../clients/opamp/messages.ts';
import type { Context } from '../../../contract/runtime.ts';

const MAX_WAITING = 256;

interface WorkerPost {
  readonly capability: string;
  readonly message?: { readonly type: string; readonly data: Uint8Array; readonly topic?: string };
}

const channelOf = (id: string): BroadcastChannel => new BroadcastChannel(`sluice extension ${id}`);

export function workerProxy(id: string): CustomMessages {
  let channel: BroadcastChannel | undefined;
  const post = (workerPost: WorkerPost): void => channel?.postMessage(workerPost);
  return {
    register(capability) {
      channel ??= channelOf(id);
      post({ capability });
      // The data is copied, or posting it would clone the whole pool that a small Buffer is a view of.
      return (type, data, topic) => post({ capability, message: { type, data: new Uint8Array(data), topic } });
    },
    stop() {
      channel?.close();
      channel = undefined;
    },
  };
}

/** The custom messages that wait to be sent to the server. When it is full, the oldest is dropped. */
export class Outbox {
  readonly capabilities = new Set<string>();
  readonly #channel: BroadcastChannel;
  #waiting: (CustomMessage & { readonly topic?: string })[] = [];

  constructor({ id, metrics }: Context, onChange: () => void) {
    const dropped = metrics.counter('sluice_opamp_dropped_custom_messages', { extension: id });
    this.#channel = channelOf(id);
    this.#channel.onmessage = (event) => {
      const { capability, message } = (event as { data: WorkerPost }).data;
      this.capabilities.add(capability);
      if (message?.topic) this.#waiting = this.#waiting.filter(({ topic }) => topic !== message.topic);
      if (message && this.#waiting.push({ ...message, capability, data: Buffer.from(message.data) }) > MAX_WAITING) {
        this.#waiting.shift();
        dropped.value++;
      }
      onChange();
    };
  }

  get first(): CustomMessage | undefined {
    return this.#waiting[0];
  }

  sent(message: CustomMessage | undefined): void {
    if (message === this.first) this.#waiting.shift();
  }

  close(): void {
    this.#channel.close();
  }
}
