import { messageOf } from '../../../base/errors.ts';
import { pause } from '../../../base/wait.ts';
import type { CreateReceiver, Receiver, ReceiverContext } from '../../../contract/runtime.ts';
import { MEMORY_STORAGE } from './child-contexts.ts';
import type { ChildSpec } from './matcher.ts';

const RETRY_MS = 30_000;
/** How long a `file_log` runs after its endpoint has gone. A container writes its last lines just before it ends. */
const LINGER_MS = 2000;

/** One receiver that runs for an endpoint, from its start to its stop. */
export class ChildReceiver {
  readonly spec: ChildSpec;
  /** Resolves when the receiver has stopped. It never rejects. */
  readonly ended: Promise<void>;
  readonly #context: ReceiverContext;
  readonly #ending = new AbortController();
  readonly #skipLinger = new AbortController();

  /** The receiver starts once `predecessor` has ended, since the two may share offsets. */
  constructor(spec: ChildSpec, context: ReceiverContext, predecessor: Promise<void> | undefined) {
    this.spec = spec;
    this.#context = context;
    this.ended = this.#run(predecessor);
  }

  get isEnding(): boolean {
    return this.#ending.signal.aborted;
  }

  /** Stops the receiver because its endpoint has gone. A `file_log` first gets time to read the last lines. */
  endSoon(): void {
    this.#ending.abort();
  }

  endNow(): void {
    this.#skipLinger.abort();
    this.#ending.abort();
  }

  async #run(predecessor: Promise<void> | undefined): Promise<void> {
    const { log, status } = this.#context;
    const { signal } = this.#ending;
    const untilEnding = new Promise((resolve) => signal.addEventListener('abort', resolve));
    await predecessor;
    status.report('starting');
    let receiver: Receiver | undefined;
    while (!receiver && !signal.aborted) receiver = await this.#tryToStart();
    if (receiver) {
      log.info('Started a receiver');
      await untilEnding;
      if (this.spec.definition.type === 'file_log') await pause(LINGER_MS, this.#skipLinger.signal);
      await this.#stop(receiver);
      log.info('Stopped a receiver');
    }
    status.report('stopping');
  }

  async #tryToStart(): Promise<Receiver | undefined> {
    const { definition, config, isHinted } = this.spec;
    const { log, status } = this.#context;
    const needsMemory = isHinted && definition.type === 'file_log' && !(config as { storage?: string }).storage;
    let receiver: Receiver | undefined;
    try {
      const { create } = (await import(String(definition.module))) as { create: CreateReceiver<unknown> };
      receiver = await create(needsMemory ? { ...(config as object), storage: MEMORY_STORAGE } : config, this.#context);
      await receiver.start?.();
      status.clear('start');
      if (status.state === 'starting') status.report('ok');
      return receiver;
    } catch (error) {
      status.fault('start', messageOf(error));
      log.warn('A receiver did not start, and will be tried again', { reason: messageOf(error) });
      // The receiver may have opened something before it failed.
      if (receiver) await this.#stop(receiver);
      await pause(RETRY_MS, this.#ending.signal);
      return undefined;
    }
  }

  async #stop(receiver: Receiver): Promise<void> {
    try {
      await receiver.stop?.();
    } catch (error) {
      this.#context.log.error('Stopping failed', { error: messageOf(error) });
    }
  }
}
