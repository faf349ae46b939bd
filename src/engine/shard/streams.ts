// A worker's open connections, each with the receiver's session that parses it. When a reload replaces a receiver, its
// connections move to the new instance between two chunks. A connection that has no session is closed.

import { messageOf } from '../../base/errors.ts';
import type { StreamInfo } from '../../contract/listener.ts';
import type { Receiver, StreamSession } from '../../contract/runtime.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { withAckFor } from './edges.ts';
import type { Graphs } from './graphs.ts';
import type { WorkerContext } from './worker-context.ts';

interface Stream {
  readonly info: StreamInfo;
  readonly receiverId: string;
  /** The instance that opened `session`. */
  receiver: Receiver;
  session: StreamSession;
}

export class Streams {
  readonly #open = new Map<number, Stream>();
  readonly #graphs: Graphs;
  readonly #worker: WorkerContext;
  readonly #closeConnection: (id: number) => void;

  constructor(graphs: Graphs, worker: WorkerContext, closeConnection: (id: number) => void) {
    this.#graphs = graphs;
    this.#worker = worker;
    this.#closeConnection = closeConnection;
  }

  /** Never throws. */
  open(id: number, receiverId: string, info: StreamInfo): void {
    try {
      const receiver = this.#graphs.receiver(receiverId, 'openStream');
      const session = receiver?.openStream?.(info);
      if (!receiver || !session) throw new Error(`receiver ${receiverId} has a listener but no openStream method`);
      this.#open.set(id, { info, receiverId, receiver, session });
    } catch (error) {
      this.#abort(id, receiverId, error);
    }
  }

  /** The session for the connection's next chunk, or undefined if the connection is closed. Never throws. */
  get(id: number): StreamSession | undefined {
    const stream = this.#open.get(id);
    if (!stream) return undefined;
    const receiver = this.#graphs.receiver(stream.receiverId, 'openStream');
    try {
      if (receiver && receiver !== stream.receiver) this.#move(stream, receiver);
      return stream.session;
    } catch (error) {
      this.#abort(id, stream.receiverId, error);
      return undefined;
    }
  }

  receiverOf(id: number): string | undefined {
    return this.#open.get(id)?.receiverId;
  }

  heldBytes(id: number): number {
    return this.#open.get(id)?.session.heldBytes ?? 0;
  }

  delete(id: number): void {
    this.#open.delete(id);
  }

  #abort(id: number, receiverId: string, error: unknown): void {
    this.#open.delete(id);
    this.#closeConnection(id);
    this.#worker.host.log.error('A connection is closed, because its receiver could not take it', {
      id: receiverId,
      error: messageOf(error),
    });
  }

  #move(stream: Stream, receiver: Receiver): void {
    const { admission, host } = this.#worker;
    // While the old session's chunks wait for room or their turn, the new session's chunks would overtake them.
    if (!receiver.openStream || admission.isWaiting(stream.session) || this.#graphs.isSlicing(stream.session)) return;
    const unfinished = stream.session.handOver?.();
    if (!unfinished) return;
    stream.receiver = receiver;
    stream.session = receiver.openStream(stream.info);
    if (unfinished.length === 0) return;
    const settled = (refusal: Refusal | undefined): void => {
      if (refusal)
        host.log.error('Held records could not be stored', { id: stream.receiverId, reason: refusal.message });
    };
    const { session } = stream;
    withAckFor(admission, host.log)({ settled, pressure: 'wait', order: session }, (ack) => {
      for (let bytes: Buffer | undefined = unfinished; bytes; bytes = session.takeUnread?.()) session.data(bytes, ack);
    });
  }
}
