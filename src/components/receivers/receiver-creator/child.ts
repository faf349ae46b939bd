import { messageOf } from '../../../base/errors.ts';
import { pause } from '../../../base/wait.ts';
import type { CreateReceiver, Receiver, ReceiverContext } from '../../../contract/runtime.ts';
import { MEMORY } from './child-contexts.ts';
import type { Wanted } from './matcher.ts';

const RETRY_MS = 30_000;
/** A container's last lines are written just before it is seen to end. */
const LINGER_MS = 2000;

/** One receiver, from its start to its stop. */
export class Child {
  readonly wanted: Wanted;
  /** It never rejects. */
  readonly ended: Promise<void>;
  readonly #context: ReceiverContext;
  readonly #unwanted = new AbortController();
  readonly #hurried = new AbortController();

  /** It starts once `predecessor` has ended, since they may share offsets. */
  constructor(wanted: Wanted, context: ReceiverContext, predecessor: Promise<void> | undefined) {
    this.wanted = wanted;
    this.#context = context;
    this.ended = this.#live(predecessor);
  }

  get isEnding(): boolean {
    return this.#unwanted.signal.aborted;
  }

  /** Its endpoint has gone. */
  endSoon(): void {
    this.#unwanted.abort();
  }

  endNow(): void {
    this.#hurried.abort();
    this.#unwanted.abort();
  }

  async #live(predecessor: Promise<void> | undefined): Promise<void> {
    const { log, status } = this.#context;
    const { signal } = this.#unwanted;
    const unwanted = new Promise((resolve) => signal.addEventListener('abort', resolve));
    await predecessor;
    status.report('starting');
    let receiver: Receiver | undefined;
    while (!receiver && !signal.aborted) receiver = await this.#tryToStart();
    if (receiver) {
      log.info('Started a receiver');
      await unwanted;
      if (this.wanted.definition.type === 'file_log') await pause(LINGER_MS, this.#hurried.signal);
      await this.#stop(receiver);
      log.info('Stopped a receiver');
    }
    status.report('stopping');
  }

  async #tryToStart(): Promise<Receiver | undefined> {
    const { definition, config, isHinted } = this.wanted;
    const { log, status } = this.#context;
    const needsMemory = isHinted && definition.type === 'file_log' && !(config as { storage?: string }).storage;
    let receiver: Receiver | undefined;
    try {
      const { create } = (await import(String(definition.module))) as { create: CreateReceiver<unknown> };
      receiver = await create(needsMemory ? { ...(config as object), storage: MEMORY } : config, this.#context);
      await receiver.start?.();
      status.clear('start');
      if (status.state === 'starting') status.report('ok');
      return receiver;
    } catch (error) {
      status.fault('start', messageOf(error));
      log.warn('A receiver did not start, and will be tried again', { reason: messageOf(error) });
      // It may have opened something before it failed.
      if (receiver) await this.#stop(receiver);
      await pause(RETRY_MS, this.#unwanted.signal);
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
