// Sends the request of a long line a part at a time, each under an acknowledgement of its own and once the part before
// it is stored. Under one acknowledgement, all parts and their copies would be in memory together.
import { Fifo } from '../../../base/fifo.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import type { AckHandle, AllowAnswer } from '../../../otlp/ack-handle.ts';
import { isRetryable, type Refusal } from '../../../otlp/refusal.ts';
import type { Part } from '../../../otlp/split.ts';

export type SendPart = (part: Part, ack: AckHandle) => void;

interface Line {
  readonly parts: Iterator<Part>;
  readonly send: SendPart;
  readonly order: unknown;
  readonly allowAnswer: AllowAnswer;
  refusal?: Refusal;
}

export class Backlog {
  readonly #context: ReceiverContext;
  readonly #lines = new Fifo<Line>();

  constructor(context: ReceiverContext) {
    this.#context = context;
  }

  /** While it is not empty, short lines must be added too, so that they keep their order. */
  get isEmpty(): boolean {
    return this.#lines.length === 0;
  }

  /** `ack` is that of the line's text, and settles once all parts have. */
  add(parts: Iterator<Part>, send: SendPart, ack: AckHandle): void {
    this.#lines.push({ parts, send, order: ack.order, allowAnswer: ack.deferAnswer() });
    if (this.#lines.length === 1) this.#sendSoon();
  }

  #sendSoon(): void {
    setImmediate(() => this.#sendNext());
  }

  #sendNext(): void {
    const line = this.#lines.peek() as Line;
    // After a retryable refusal the line is read again. A final one costs only its own part.
    const next = line.refusal && isRetryable(line.refusal) ? undefined : line.parts.next();
    if (!next || next.done) {
      this.#lines.shift();
      if (!this.isEmpty) this.#sendSoon();
      line.allowAnswer(line.refusal);
      return;
    }
    const settled = (refusal: Refusal | undefined): void => {
      line.refusal = refusal ?? line.refusal;
      this.#sendSoon();
    };
    this.#context.withAck({ settled, pressure: 'wait', order: line.order }, (ack) => line.send(next.value, ack));
  }
}
