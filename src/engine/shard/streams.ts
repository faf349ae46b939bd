import type { StreamInfo } from '../../contract/listener.ts';
import type { Receiver, StreamSession } from '../../contract/runtime.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { Ack } from '../delivery/ack.ts';
import { failWith } from './edges.ts';
import type { Surroundings } from './graph.ts';

interface Stream {
  readonly info: StreamInfo;
  readonly receiver: string;
  opener: Receiver;
  session: StreamSession;
}

/** A worker's open connections. When a reload replaces their receiver, each moves to the new one between two chunks. */
export class Streams {
  readonly #open = new Map<number, Stream>();
  readonly #receiverOf: (id: string, method: 'openStream') => Receiver | undefined;
  readonly #around: Surroundings;

  constructor(receiverOf: (id: string, method: 'openStream') => Receiver | undefined, around: Surroundings) {
    this.#receiverOf = receiverOf;
    this.#around = around;
  }

  open(id: number, receiver: string, info: StreamInfo): void {
    const opener = this.#receiverOf(receiver, 'openStream');
    const session = opener?.openStream?.(info);
    if (!opener || !session) throw new Error(`receiver ${receiver} has a listener but no openStream method`);
    this.#open.set(id, { info, receiver, opener, session });
  }

  get(id: number): StreamSession | undefined {
    const stream = this.#open.get(id);
    if (!stream) return undefined;
    const opener = this.#receiverOf(stream.receiver, 'openStream');
    if (opener && opener !== stream.opener) this.#move(stream, opener);
    return stream.session;
  }

  delete(id: number): void {
    this.#open.delete(id);
  }

  #move(stream: Stream, opener: Receiver): void {
    const { admission, host } = this.#around;
    // Chunks that wait for room would be overtaken by the new session's.
    if (!opener.openStream || admission.isWaiting(stream.session)) return;
    const unfinished = stream.session.handOver?.();
    if (!unfinished) return;
    stream.opener = opener;
    stream.session = opener.openStream(stream.info);
    if (unfinished.length === 0) return;
    const settled = (refusal: Refusal | undefined): void => {
      if (refusal) host.log.error('Held records could not be stored', { id: stream.receiver, reason: refusal.message });
    };
    const ack = new Ack(admission, settled, 'wait', stream.session);
    ack.enter();
    try {
      stream.session.data(unfinished, ack);
    } catch (error) {
      failWith(ack, error, host.log);
    }
    ack.leave();
  }
}
