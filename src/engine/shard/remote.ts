// Makes proxies for nodes of the graph that run on other workers. A proxy forwards each batch through the main thread.
import { type Answer, isRefusal } from '../../contract/listener.ts';
import { ownedCopy } from '../../net/request/body.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import type { Ack, AdmissionTarget } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import type { FromWorker } from '../messages.ts';

export class Remote {
  readonly #thread: number;
  readonly #send: (message: FromWorker, moved: Uint8Array) => void;
  /** The acknowledgement of each forwarded batch that is not answered yet, by message ID. */
  readonly #waiting = new Map<number, Ack>();
  #nextId = 0;

  constructor(thread: number, send: (message: FromWorker, moved: Uint8Array) => void) {
    this.#thread = thread;
    this.#send = send;
  }

  get isIdle(): boolean {
    return this.#waiting.size === 0;
  }

  /**
   * A proxy for `node`. With `isAdmitted`, this worker has checked for room, so the other must not refuse for lack of
   * it.
   */
  proxy(node: string, threadOf: (batch: Batch) => number, isAdmitted = false): Consumer {
    const target: AdmissionTarget = {
      blocks: false,
      reserve: () => undefined,
      unreserve: () => {},
      refused: () => {},
      write: (batch) => {
        const { signal, items, metadata } = batch;
        const ack = ackOf(batch);
        // Other pipelines and queues may share these bytes, so a copy is transferred.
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
