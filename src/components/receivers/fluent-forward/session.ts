// One connection of the Forward protocol. The messages that a chunk completes are converted under the chunk's own
// acknowledgement while they stay small. The rest waits as it came, and is converted a slice at a time as the slices
// before it are stored. The chunk is answered when all of its slices are stored.
import { Fifo } from '../../../base/fifo.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import type { Reply, StreamEnd } from '../../../contract/listener.ts';
import type { ReceiverContext, StreamSession } from '../../../contract/runtime.ts';
import type { AckHandle, AllowAnswer } from '../../../otlp/ack-handle.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { freeNow } from '../../../otlp/lease.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import { emitTo } from '../shared/lines.ts';
import { MsgpackError } from './msgpack.ts';
import { type ForwardReader, Messages } from './protocol.ts';
import type { SliceScheduler, SliceSource } from './scheduler.ts';
import { MessageSplitter } from './splitter.ts';

/** A chunk's own acknowledgement takes batches of up to this many times its size, or at least the size below. */
const DIRECT_GROWTH = 4;
const MIN_DIRECT_BYTES = 4096;

/** What the connections of a receiver share. */
export interface SessionContext {
  readonly context: ReceiverContext;
  readonly output: Consumer;
  readonly reader: ForwardReader;
  readonly scheduler: SliceScheduler;
  readonly maxBytes: number;
  readonly invalidRequests: Counter;
  readonly invalidItems: Counter;
}

interface Chunk {
  readonly ack: AckHandle;
  /** The messages that are not converted yet. */
  readonly rest: Messages[];
  /** A message that began in earlier chunks, in memory that the session must free. */
  joined?: Buffer;
  /** Why the stream cannot be read past these messages. */
  error?: Error;
  /** The engine reads it only once the acknowledgement has settled. */
  readonly reply: { body: Buffer | string; closes: boolean };
  allowAnswer?: AllowAnswer;
}

export class ForwardSession implements StreamSession, SliceSource {
  unstoredBytes = 0;
  readonly #shared: SessionContext;
  readonly #peer: string;
  /** Undefined after an error, because the start of the next message can then not be found. */
  #splitter: MessageSplitter | undefined;
  readonly #waiting = new Fifo<Chunk>();
  #joinedBytes = 0;
  #hasFailed = false;

  constructor(shared: SessionContext, peer: string) {
    this.#shared = shared;
    this.#peer = peer;
    this.#splitter = new MessageSplitter(shared.maxBytes);
  }

  get heldBytes(): number {
    return (this.#splitter?.heldBytes ?? 0) + this.#joinedBytes;
  }

  data(bytes: Buffer, ack: AckHandle): Reply | undefined {
    if (!this.#splitter) return undefined;
    const now = this.#shared.context.clock.now();
    const chunk: Chunk = { ack, rest: [], reply: { body: '', closes: false } };
    ack.own(bytes);
    try {
      this.#splitter.write(bytes, (messages, isOwn) => {
        chunk.rest.push(new Messages(messages, now));
        if (isOwn) chunk.joined = messages;
      });
    } catch (error) {
      chunk.error = error as Error;
      this.#stopSplitting();
    }
    this.#joinedBytes += chunk.joined?.length ?? 0;
    const hasReply = chunk.rest.length > 0 || chunk.error !== undefined;
    if (this.#waiting.length === 0) this.#sendDirectly(chunk, Math.max(MIN_DIRECT_BYTES, DIRECT_GROWTH * bytes.length));
    if (this.#waiting.length === 0 && chunk.rest.length === 0) this.#finish(chunk);
    else this.#wait(chunk);
    return hasReply ? chunk.reply : undefined;
  }

  handOver(): Buffer | undefined {
    return this.#waiting.length === 0 ? this.#splitter?.takeHeld() : undefined;
  }

  end(_reason: StreamEnd, ack: AckHandle): void {
    const length = this.#splitter?.length;
    this.#stopSplitting();
    if (length) this.#report(`the connection ended ${length} bytes into it`);
    // The engine goes on counting the connection's memory until this is answered.
    if (this.#waiting.length > 0) this.#wait({ ack, rest: [], reply: { body: '', closes: false } });
  }

  sendSlice(roomBytes: number): boolean {
    const { context, output, reader, scheduler } = this.#shared;
    const chunk = this.#waiting.peek() as Chunk;
    const [messages] = chunk.rest;
    if (!messages || chunk.ack.refusal || this.#hasFailed) {
      this.#waiting.shift();
      if (this.#waiting.length === 0) scheduler.delete(this);
      this.#finish(chunk);
      return true;
    }
    if (roomBytes <= messages.exceeds) return false;
    const slice = reader.read(messages, roomBytes, context.clock.now());
    const waitsToInflate = messages.open?.packed !== undefined && !messages.open.packed.plain && !messages.isDone;
    if (messages.isDone) this.#converted(chunk);
    if (!slice) return !waitsToInflate;
    let counted = slice.bytes.length;
    const count = (bytes: number): void => {
      this.unstoredBytes += bytes;
      scheduler.count(bytes);
    };
    const freeRoom = (): void => {
      count(-counted);
      counted = 0;
    };
    const allowAnswer = chunk.ack.deferAnswer();
    const settled = (refusal: Refusal | undefined): void => {
      freeRoom();
      allowAnswer(refusal);
    };
    count(counted);
    context.withAck({ settled, pressure: 'wait', order: chunk.ack.order, onPartlyStored: freeRoom }, (ack) =>
      emitTo(output, ack)(slice.bytes, slice.items),
    );
    return true;
  }

  #sendDirectly(chunk: Chunk, roomBytes: number): void {
    const { output, reader } = this.#shared;
    for (let room = roomBytes; chunk.rest.length > 0 && room > 0 && !this.#hasFailed; ) {
      const [messages] = chunk.rest;
      const slice = reader.read(messages, room, messages.nowMs);
      if (messages.isDone) this.#converted(chunk);
      else if (!slice) return;
      if (!slice) continue;
      room -= slice.bytes.length;
      try {
        emitTo(output, chunk.ack)(slice.bytes, slice.items);
      } catch (error) {
        this.#finish(chunk);
        throw error;
      }
    }
  }

  #wait(chunk: Chunk): void {
    chunk.allowAnswer = chunk.ack.deferAnswer();
    this.#waiting.push(chunk);
    this.#shared.scheduler.add(this);
  }

  /** Takes the results of the chunk's first messages, all of which are converted. */
  #converted(chunk: Chunk): void {
    const { answers, invalid, error } = chunk.rest.shift() as Messages;
    const { reply } = chunk;
    if (answers.length > 0) reply.body = Buffer.concat([Buffer.from(reply.body), ...answers]);
    if (invalid > 0) {
      const { invalidItems, context } = this.#shared;
      invalidItems.value += invalid;
      context.log.warn('Entries that are not a time and a map were skipped', { peer: this.#peer, items: invalid });
    }
    if (error) this.#fail(chunk, error);
  }

  #finish(chunk: Chunk): void {
    for (const messages of chunk.rest.splice(0)) this.#shared.reader.drop(messages);
    if (chunk.error && !this.#hasFailed) this.#fail(chunk, chunk.error);
    if (chunk.joined) {
      this.#joinedBytes -= chunk.joined.length;
      freeNow(chunk.joined);
    }
    chunk.allowAnswer?.();
  }

  #fail(chunk: Chunk, error: Error): void {
    if (!(error instanceof MsgpackError))
      this.#shared.context.log.error('Reading a Forward message failed', { error: error.stack });
    this.#hasFailed = true;
    chunk.reply.closes = true;
    this.#stopSplitting();
    this.#report(error.message);
  }

  #stopSplitting(): void {
    this.#splitter?.free();
    this.#splitter = undefined;
  }

  #report(reason: string): void {
    const { invalidRequests, context } = this.#shared;
    invalidRequests.value++;
    context.log.warn('A Forward message was not taken, and its connection is closed', { peer: this.#peer, reason });
  }
}
