// Reads a batch's records as entries, one at a time. A view would keep every record, and all that the operators parse
// from it, until the end of the batch.

import type { Batch, Metadata } from '../../otlp/batch.ts';
import { RECORDS } from '../../otlp/field-numbers.ts';
import { MESSAGES } from '../../otlp/schema.ts';
import { Message } from '../../otlp/view/message.ts';
import { ValueMap } from '../../otlp/view/value.ts';
import { Cursor, LENGTH, tagOf } from '../../otlp/wire.ts';
import { Entry, type Input } from './entry.ts';

const [RESOURCE_GROUP_TAG, SCOPE_GROUP_TAG, RECORD_TAG] = [1, 2, RECORDS].map((field) => tagOf(field, LENGTH));

export class EntryReader {
  readonly metadata: Metadata;
  #inputs: readonly Input[];
  readonly #request: Cursor;
  readonly #inResource = new Cursor();
  readonly #inScope = new Cursor();
  #resource = new ValueMap();
  #scopeGroup: Message | undefined;
  #hasNext: boolean;

  constructor({ ack, bytes, metadata }: Batch, isOwned: boolean) {
    this.metadata = metadata;
    this.#inputs = [{ ack, size: bytes.length, isOwned }];
    this.#request = new Cursor().over(bytes);
    this.#hasNext = this.#advance();
  }

  get input(): Input {
    return this.#inputs[0];
  }

  /** Makes the batch's bytes last until its acknowledgement settles. */
  own(): void {
    if (this.input.isOwned) return;
    this.input.ack.own(this.#request.bytes);
    this.#inputs = [{ ...this.input, isOwned: true }];
  }

  get isDone(): boolean {
    return !this.#hasNext;
  }

  /** Call it only while the reader is not done. */
  next(): Entry {
    const { bytes, from, to } = this.#inScope;
    const record = new Message(MESSAGES.LogRecord, this.#scopeGroup, bytes, from, to);
    const entry = new Entry(record, this.#resource, this.#inputs, to - from);
    this.#hasNext = this.#advance();
    return entry;
  }

  #advance(): boolean {
    while (!this.#inScope.seek(RECORD_TAG)) {
      while (!this.#inResource.seek(SCOPE_GROUP_TAG)) {
        if (!this.#request.seek(RESOURCE_GROUP_TAG)) return false;
        const { bytes, from, to } = this.#request;
        this.#resource = new Message(MESSAGES.ResourceLogs, undefined, bytes, from, to).resource.attributes;
        this.#inResource.inside(this.#request);
      }
      const { bytes, from, to } = this.#inResource;
      this.#scopeGroup = new Message(MESSAGES.ScopeLogs, undefined, bytes, from, to);
      this.#inScope.inside(this.#inResource);
    }
    return true;
  }
}
