// Passes batches from one worker to another, and the answers back.
import { Fifo } from '../../base/fifo.ts';
import type { Forward } from '../messages.ts';
import type { WorkerHandle } from './worker-handle.ts';

interface Held {
  readonly from: WorkerHandle;
  readonly message: Forward;
}

/**
 * The sender of a stream cannot send again, so its batches are held, in order, while their worker restarts. They are
 * still unanswered, so each connection's limit on unstored bytes bounds what is held.
 */
export class Forwarder {
  readonly #workerAt: (thread: number) => WorkerHandle;
  /** By the thread that they go to. */
  readonly #held = new Map<number, Fifo<Held>>();
  #isStopped = false;

  constructor(workerAt: (thread: number) => WorkerHandle) {
    this.#workerAt = workerAt;
  }

  forward(from: WorkerHandle, message: Forward): void {
    const { to, batch } = message;
    const held = this.#held.get(to);
    if (batch.pressure !== 'wait' || this.#isStopped || (!held && this.#workerAt(to).isReady)) {
      this.#submit(from, message);
      return;
    }
    const waiting = held ?? new Fifo<Held>();
    waiting.push({ from, message });
    this.#held.set(to, waiting);
  }

  /** Sends what was held for a worker that has restarted. */
  resume(thread: number): void {
    const held = this.#held.get(thread)?.takeAll() ?? [];
    this.#held.delete(thread);
    for (const { from, message } of held) this.#submit(from, message);
  }

  /** No worker restarts after this, so what is held is refused, and nothing more is held. */
  stop(): void {
    this.#isStopped = true;
    for (const thread of [...this.#held.keys()]) this.resume(thread);
  }

  #submit(from: WorkerHandle, { id, to, batch }: Forward): void {
    const work = { kind: 'batch', batch } as const;
    this.#workerAt(to).submit(work, batch.bytes, (answer) => from.tell({ kind: 'done', id, answer }));
  }
}
