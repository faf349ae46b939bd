// The messages between the main thread and a worker. Workers also reach each other through the main thread. That costs
// a hop, but the main thread then knows all the work that a dead worker had.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { LogLine } from '../base/telemetry/log.ts';
import type { Answer, Datagrams, InboundRequest, StreamEnd, StreamInfo } from '../contract/listener.ts';
import type { StatusEvent } from '../contract/status.ts';
import type { Tapped } from '../contract/tap.ts';
import type { Cancel } from '../net/ingress.ts';
import type { Pressure } from '../otlp/ack-handle.ts';
import type { Metadata } from '../otlp/batch.ts';
import type { Signal } from '../otlp/signal.ts';

/** A batch on its way to a node of the graph on another worker. */
export interface Forwarded {
  readonly node: string;
  readonly signal: Signal;
  readonly bytes: Buffer;
  readonly items: number;
  readonly metadata: Metadata;
  readonly pressure: Pressure;
  readonly from: number;
}

/** Data for a worker. The worker answers each with one `done` that has the same `id`. */
export type Work =
  | { readonly kind: 'request'; readonly receiver: string; readonly request: InboundRequest }
  | { readonly kind: 'data'; readonly stream: number; readonly bytes: Buffer }
  | { readonly kind: 'end'; readonly stream: number; readonly reason: StreamEnd }
  | { readonly kind: 'datagrams'; readonly receiver: string; readonly datagrams: Datagrams }
  | { readonly kind: 'batch'; readonly batch: Forwarded };

export interface Done {
  readonly kind: 'done';
  readonly id: number;
  readonly answer: Answer;
  /** For a stream's chunk: what its session keeps of an unfinished frame. */
  readonly heldBytes?: number;
}

/** Asks the main thread to give the batch to the worker `to`. It is answered by one `done` with its `id`. */
export interface Forward {
  readonly kind: 'forward';
  readonly id: number;
  readonly to: number;
  readonly batch: Forwarded;
}

export type ToWorker =
  | (Work & { readonly id: number })
  | { readonly kind: 'open'; readonly stream: number; readonly receiver: string; readonly info: StreamInfo }
  | { readonly kind: 'cancel'; readonly id: number; readonly reason: Parameters<Cancel>[0] }
  | Done;

export type FromWorker =
  | Done
  | Forward
  /** The worker cannot serve this connection, so the main thread must close it. */
  | { readonly kind: 'close'; readonly stream: number }
  | { readonly kind: 'tapped'; readonly tapped: Tapped }
  | { readonly kind: 'log'; readonly line: LogLine }
  | { readonly kind: 'status'; readonly component: string; readonly event: StatusEvent };

/** A Buffer arrives on another thread as a bare Uint8Array. */
export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** One end of a channel. All that is sent in one turn of the event loop travels as one message. */
export class Mailbox<Out, In> {
  readonly #port: MessagePort;
  readonly #deliver: (messages: In[]) => void;
  #outgoing: Out[] = [];
  #moving: ArrayBuffer[] = [];

  constructor(port: MessagePort, receive: (message: In) => void) {
    this.#port = port;
    this.#deliver = (messages) => {
      for (const message of messages) receive(message);
    };
    port.on('message', this.#deliver);
  }

  /** Receives at once all messages that the other end has flushed. */
  collect(): void {
    for (let sent = receiveMessageOnPort(this.#port); sent; sent = receiveMessageOnPort(this.#port))
      this.#deliver(sent.message);
  }

  /** The buffer under `moved` is transferred with the message, so nothing else may be using it. */
  send(message: Out, moved?: Uint8Array): void {
    if (this.#outgoing.push(message) === 1) setImmediate(this.flush);
    if (moved) this.#moving.push(moved.buffer as ArrayBuffer);
  }

  readonly flush = (): void => {
    if (this.#outgoing.length === 0) return;
    const [messages, moving] = [this.#outgoing, this.#moving];
    this.#outgoing = [];
    this.#moving = [];
    this.#port.postMessage(messages, moving);
  };
}
