// The part that a receiver's TCP and UDP inputs share: it adds the sender's attributes to records, and sends batches to
// the pipeline.

import { LRUCache } from 'lru-cache';
import type { Address } from '../../../contract/listener.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import { attributesConstant, type RecordBatcher } from '../../../formats/framing/batcher.ts';
import type { Constant } from '../../../formats/framing/record-writer.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { refusalOf } from '../../../otlp/refusal.ts';
import type { EntryConfig, SocketConfig } from './config.ts';
import { batcherOf, emitTo, type RecordOptions } from './lines.ts';
import { PeerNames } from './peer-names.ts';

const MAX_CACHED_SENDERS = 4096;

/** Keeps one input's chunks in order while some of them wait for a reverse DNS look-up. */
export interface ChunkOrder {
  /** The work on the latest chunk that had to wait, until that work is done. */
  lastWaiting: Promise<unknown> | undefined;
}

export class SocketInput {
  readonly batcher: RecordBatcher;
  readonly context: ReceiverContext;
  readonly #config: EntryConfig & SocketConfig;
  readonly #transport: string;
  readonly #output: Consumer;
  readonly #names: PeerNames | undefined;
  readonly #constants: Constant;
  readonly #bySender: LRUCache<string, Constant> | undefined;

  constructor(
    config: EntryConfig & SocketConfig,
    recordOptions: RecordOptions,
    transport: string,
    context: ReceiverContext,
  ) {
    this.batcher = batcherOf(config, recordOptions, context);
    this.context = context;
    this.#config = config;
    this.#transport = `IP.${transport.toUpperCase()}`;
    this.#output = context.output(transport);
    this.#constants = attributesConstant(config.attributes);
    if (config.add_attributes) this.#bySender = new LRUCache({ max: MAX_CACHED_SENDERS });
    if (config.add_attributes && config.resolve_names) this.#names = new PeerNames(context.clock);
  }

  /** Sets the attributes of the records that follow. */
  from(peer: Address, local: Address): void {
    this.batcher.attributes = this.#bySender ? this.#attributes(this.#bySender, peer, local) : this.#constants;
  }

  /** Runs `add`, which gives records to the batcher, once the names of `peers` are known. */
  run(order: ChunkOrder, peers: readonly Address[], local: Address, ack: AckHandle, add: () => void): void {
    const names = this.#names?.learn(new Set([local.ip, ...peers.map((peer) => peer.ip)]));
    if (!names && !order.lastWaiting) {
      this.#batch(ack, add);
      return;
    }
    const admit = ack.deferAdmission();
    const work = Promise.all([order.lastWaiting, names])
      .then(() => this.#batch(ack, add))
      .catch((error: unknown) => ack.fail(refusalOf(error)))
      .then(() => {
        if (order.lastWaiting === work) order.lastWaiting = undefined;
        admit();
      });
    order.lastWaiting = work;
  }

  #batch(ack: AckHandle, add: () => void): void {
    this.batcher.open(this.context.clock.now(), emitTo(this.#output, ack));
    add();
    this.batcher.flush();
  }

  #attributes(cache: LRUCache<string, Constant>, peer: Address, local: Address): Constant {
    const [peerName, hostName] = [this.#names?.of(peer.ip), this.#names?.of(local.ip)];
    const key = `${peer.ip} ${peer.port} ${peerName} ${local.ip} ${local.port} ${hostName}`;
    const known = cache.get(key);
    if (known) return known;
    const attributes = attributesConstant({
      ...this.#config.attributes,
      'net.transport': this.#transport,
      'net.peer.ip': peer.ip,
      'net.peer.port': String(peer.port),
      'net.host.ip': local.ip,
      'net.host.port': String(local.port),
      ...(this.#names && { 'net.peer.name': peerName, 'net.host.name': hostName }),
    });
    cache.set(key, attributes);
    return attributes;
  }
}
