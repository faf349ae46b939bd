// Between a receiver's listeners and the shards: chooses the shard, and counts what a stream loses.

import type { Logger } from '../../base/telemetry/log.ts';
import type { Counter } from '../../base/telemetry/metrics.ts';
import type { ServerAuth } from '../../contract/auth.ts';
import {
  type Answer,
  type Datagrams,
  type InboundRequest,
  isRefusal,
  type StreamInfo,
} from '../../contract/listener.ts';
import type { Budget } from '../../net/budget.ts';
import type { Cancel, Ingress, Stored, StreamHandle } from '../../net/ingress.ts';
import { hashText } from '../../otlp/keys.ts';
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import type { Host } from '../host.ts';
import type { WorkerHandle } from '../main/worker-handle.ts';
import type { Workers } from '../main/workers.ts';
import type { ShardingConfig } from '../plan/service-config.ts';
import { senderHash } from './sender-hash.ts';

const STOPPING = unavailable('the gateway is stopping');
const CLOSING = unavailable('a reload is replacing this listener');
const REFUSES_ALL: ServerAuth = { header: 'authorization', challenge: '', authenticate: () => CLOSING };

/** What all listeners share. */
export interface IngressContext {
  readonly host: Host;
  readonly workers: Workers;
  readonly budget: Budget;
  readonly sharding: ShardingConfig;
  isStopping: boolean;
  nextStream: number;
}

export class ReceiverIngress implements Ingress {
  readonly budget: Budget;
  readonly receiver: string;
  readonly log: Logger;
  readonly shardingKeys: readonly string[];
  /** A reload is closing its listener, or has opened it only to see that it can. */
  isClosing = false;
  unanswered = 0;
  readonly #context: IngressContext;
  readonly #transport: string;
  #nextTie = 0;

  constructor(context: IngressContext, receiver: string, transport: string) {
    this.budget = context.budget;
    this.log = context.host.log.child({ kind: 'receiver', id: receiver });
    this.shardingKeys =
      context.sharding.key === 'metadata' ? context.sharding.keys.map((key) => key.toLowerCase()) : [];
    this.#context = context;
    this.receiver = receiver;
    this.#transport = transport;
  }

  counter(name: string): Counter {
    return this.#context.host.metrics.counter(name, { receiver: this.receiver, transport: this.#transport });
  }

  isReady(): boolean {
    return this.#context.host.gateway?.isReady() ?? false;
  }

  authenticator(id: string): ServerAuth {
    // A reload may have stopped its extension already, or not started it yet.
    return this.isClosing ? REFUSES_ALL : this.#context.host.extension(id);
  }

  refusal(): Refusal | undefined {
    if (this.#context.isStopping) return STOPPING;
    return this.isClosing ? CLOSING : undefined;
  }

  request(request: InboundRequest, shardingKey: string, answer: (answer: Answer) => void): Cancel {
    const { workers, isStopping } = this.#context;
    if (isStopping || this.isClosing) {
      queueMicrotask(() => answer(isStopping ? STOPPING : CLOSING));
      return () => {};
    }
    // The key has a separator between its headers' values, so a longer one means that a header was present.
    const hasKey = shardingKey.length >= this.shardingKeys.length && shardingKey !== '';
    const worker = hasKey ? workers.at(hashText(shardingKey) % workers.shardCount) : this.#least((each) => each.load);
    this.unanswered++;
    const id = worker.submit({ kind: 'request', receiver: this.receiver, request }, request.body, (result) => {
      this.unanswered--;
      answer(result);
    });
    return (reason) => worker.tell({ kind: 'cancel', id, reason });
  }

  openStream(info: StreamInfo, lost: () => void): StreamHandle | undefined {
    const worker = this.#least((each) => each.streams.size);
    if (!worker.isReady || this.isClosing) return undefined;
    const stream = this.#context.nextStream++;
    worker.streams.set(stream, lost);
    worker.tell({ kind: 'open', stream, receiver: this.receiver, info });
    return {
      data: (bytes, stored) =>
        void worker.submit({ kind: 'data', stream, bytes }, bytes, this.#countingLoss(bytes.length, stored)),
      end: (reason, stored) => {
        worker.streams.delete(stream);
        worker.submit({ kind: 'end', stream, reason }, undefined, stored);
      },
    };
  }

  shardOfSender(ip: string, port: number): number {
    const { workers } = this.#context;
    const shard = senderHash(ip, port) % workers.shardCount;
    return workers.at(shard).isReady ? shard : this.#least((each) => each.load).thread;
  }

  datagrams(shard: number, datagrams: Datagrams, stored: () => void): void {
    const done = this.#countingLoss(datagrams.bytes.length, stored);
    this.#context.workers
      .at(shard)
      .submit({ kind: 'datagrams', receiver: this.receiver, datagrams }, datagrams.bytes, done);
  }

  /** A stream's sender cannot be told of a refusal, so here it is a loss. */
  #countingLoss(bytes: number, stored: Stored): Stored {
    return (answer, heldBytes) => {
      if (isRefusal(answer)) {
        this.counter('sluice_ingress_lost_bytes').value += bytes;
        this.log.error('Data that was read could not be stored, and its sender cannot be told', {
          bytes,
          reason: answer.message,
        });
      }
      stored(answer, heldBytes);
    };
  }

  /** The running shard for which `measure` is lowest. Shards that tie take turns. */
  #least(measure: (worker: WorkerHandle) => number): WorkerHandle {
    const { workers } = this.#context;
    const first = this.#nextTie++ % workers.shardCount;
    let best = workers.at(first);
    for (let step = 1; step < workers.shardCount; step++) {
      const worker = workers.at((first + step) % workers.shardCount);
      if (worker.isReady && (!best.isReady || measure(worker) < measure(best))) best = worker;
    }
    return best;
  }
}
