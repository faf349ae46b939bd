import { type Answer, isRefusal } from '../../contract/listener.ts';
import { ownedCopy } from '../../net/request/body.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import type { Ack, AdmissionTarget } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import type { FromWorker } from '../messages.ts';

/** This worker's way to nodes of the graph on other workers. */
export class Remote {
  readonly #thread: number;
  readonly #send: (message: FromWorker, moved: Uint8Array) => void;
  readonly #waiting = new Map<number, Ack>();
  #nextId = 0;

  constructor(thread: number, send: (message: FromWorker, moved: Uint8Array) => void) {
    this.#thread = thread;
    this.#send = send;
  }

  get isIdle(): boolean {
    return this.#waiting.size === 0;
  }

  /** `isAdmitted`: room was checked here, so the other side must not refuse for lack of it. */
  node(node: string, threadOf: (batch: Batch) => number, isAdmitted = false): Consumer {
    const target: AdmissionTarget = {
      blocks: false,
      reserve: () => undefined,
      unreserve: () => {},
      refused: () => {},
      write: (batch) => {
        const { signal, items, metadata } = batch;
        const ack = ackOf(batch);
        // Other pipelines and queues may share these bytes, so only a copy can move.
        const bytes = ownedCopy([batch.bytes], batch.bytes.length);
        const pressure = isAdmitted && ack.pressure === 'refuse' ? 'force' : ack.pressure;
        const id = this.#nextId++;
        ack.hold();
        this.#waiting.set(id, ack);
        this.#send(
          {
            kind: 'forward',
            id,
            to: threadOf(batch),
            batch: { node, signal, bytes, items, metadata, pressure, from: this.#thread },
          },
          bytes,
        );
      },
    };
    return { consume: (batch) => batch.items > 0 && ackOf(batch).stage(target, batch) };
  }

  answered(id: number, answer: Answer): void {
    const ack = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (isRefusal(answer)) ack?.handledBy(this);
    ack?.release(isRefusal(answer) ? answer : undefined);
  }
}
