// The messages of one partition that are sent to the pipeline together, so that one sync covers them, and the inflated
// batches that they point into. It charges both to the partition's memory.
import type { StoredMessage } from '../../../clients/kafka/records.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import type { DecodedMessage } from './decoder.ts';
import type { PartitionMemory } from './memory.ts';

const MAX_MESSAGES = 1024;
const MAX_BYTES = 4 * 1024 * 1024;
const MAX_BYTES_WHEN_SHORT = 1024 * 1024;
/** About what the objects of one message, or of one of its headers, take. */
const OBJECT_BYTES = 256;

export interface PendingMessage {
  readonly message: StoredMessage;
  readonly decoded: DecodedMessage;
  isStored: boolean;
  refusal?: Refusal;
}

export class MessageWindow {
  messages: PendingMessage[] = [];
  readonly #memory: PartitionMemory;
  #inflated: Buffer[] = [];
  #bytes = 0;
  #charged = 0;

  constructor(memory: PartitionMemory) {
    this.#memory = memory;
  }

  get isFull(): boolean {
    const maxBytes = this.#memory.isShort ? MAX_BYTES_WHEN_SHORT : MAX_BYTES;
    return this.messages.length >= MAX_MESSAGES || this.#bytes >= maxBytes;
  }

  addInflated(records: Buffer): void {
    lease(records);
    this.#inflated.push(records);
    this.#memory.take(records.length);
  }

  add(entry: PendingMessage): void {
    const { value, headers } = entry.message;
    let own = OBJECT_BYTES * (1 + headers.length);
    for (const { bytes } of entry.decoded.parts) if (bytes.buffer !== value.buffer) own += bytes.length;
    this.messages.push(entry);
    this.#bytes += Math.max(value.length, own);
    this.#charged += own;
    this.#memory.take(own);
  }

  /** With `keepsLastBatch`, more messages of the last inflated batch will follow. */
  clear(keepsLastBatch = false): void {
    let freed = this.#charged;
    const kept = keepsLastBatch ? this.#inflated.splice(-1) : [];
    for (const records of this.#inflated) {
      freed += records.length;
      releaseBuffer(records);
    }
    [this.messages, this.#inflated, this.#bytes, this.#charged] = [[], kept, 0, 0];
    this.#memory.give(freed);
  }
}
