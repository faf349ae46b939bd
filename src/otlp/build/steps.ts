// Runs the conversion of a request in steps, so that the event loop gets a turn between them.
import { addon } from '../../base/addon/addon.ts';
import type { Clock } from '../../base/clock.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { sleepOn } from '../../base/wait.ts';
import type { AckHandle } from '../ack-handle.ts';
import { RefusalError } from '../refusal.ts';
import { SLICE_BYTES, SLICE_RECORDS } from '../slices.ts';
import { viewLimits } from '../view/allowance.ts';

/** Work that yields wherever it can be paused. */
export type Steps<Result = void> = Generator<undefined, Result, undefined>;

/** A step handles about one slice. */
export const STEP_BYTES = SLICE_BYTES;
export const STEP_RECORDS = SLICE_RECORDS;

/** After a request that made this much, V8 and the allocator would keep its memory for many seconds. */
const TRIM_AFTER_BYTES = 24 * 1024 * 1024;

function giveMemoryBack(): void {
  viewLimits.wasHeavy();
  addon?.trimAllocatorInBackground();
}

/**
 * Runs the conversions of one receiver. Those with several steps run one after another. If they ran side by side, each
 * would hold a part of the memory, and none might get enough to finish.
 */
export class StepRunner {
  readonly #clock: Clock;
  readonly #long = new SerialQueue();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs the first step at once. It makes a promise only if there are more steps. */
  run<Result>(steps: Steps<Result>, ack: AckHandle): Result | Promise<Result> {
    const first = steps.next();
    return first.done ? first.value : this.#long.run(() => this.#finish(steps, ack));
  }

  async #finish<Result>(steps: Steps<Result>, ack: AckHandle): Promise<Result> {
    const { roomBytes } = ack;
    ack.onSettled(() => {
      // The buffers are freed just after this listener.
      if (roomBytes - ack.roomBytes > TRIM_AFTER_BYTES) this.#clock.after(0, giveMemoryBack);
    });
    for (;;) {
      await sleepOn(this.#clock, 0);
      // Once the sender has left or a pipeline has refused a slice, nothing of the request will be stored.
      const step = ack.refusal ? steps.throw(new RefusalError(ack.refusal)) : steps.next();
      if (step.done) return step.value;
    }
  }
}
