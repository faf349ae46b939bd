// After a failed write, refuses data for a queue until its disk accepts a test file again. Testing with real requests
// would store a copy of each in the queues of the healthy exporters.
import type { Timer } from '../../base/clock.ts';
import { describeFileError } from '../../base/file-error.ts';
import type { Context } from '../../contract/runtime.ts';
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Store } from '../queue/store.ts';

const PROBE_EVERY_MS = 250;
const PROBE_BYTES = { min: 16 * 1024, max: 1024 * 1024 };

export class DiskFault {
  refusal: Refusal | undefined;
  readonly #context: Context;
  readonly #topic: string;
  readonly #store: Store;
  #timer: Timer | undefined;
  #isStopped = false;

  constructor(context: Context, signal: Signal, store: Store) {
    this.#context = context;
    this.#topic = `${signal} disk`;
    this.#store = store;
  }

  /** Notes that a write of this many bytes has failed. Returns the refusal for senders. */
  raise(error: Error, bytes: number): Refusal {
    const { id, status } = this.#context;
    if (!this.refusal) this.#probeLater(Math.min(Math.max(bytes, PROBE_BYTES.min), PROBE_BYTES.max));
    this.refusal = unavailable(`the queue of exporter ${id} cannot be written: ${describeFileError(error)}`);
    if (!this.#isStopped) status.fault(this.#topic, this.refusal.message);
    return this.refusal;
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  #probeLater(bytes: number): void {
    const { clock, status, log } = this.#context;
    if (this.#isStopped) return;
    this.#timer = clock.after(PROBE_EVERY_MS, async () => {
      if (!(await this.#store.probe(bytes))) return this.#probeLater(bytes);
      this.refusal = undefined;
      status.clear(this.#topic);
      log.info('The queue can be written again');
    });
  }
}
