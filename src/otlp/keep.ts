// A batch's bytes are freed once its sender is answered. Views, messages, maps and byte values point into those bytes,
// so they last only that long. `keep` is the one way for a component to use any of them later.
import type { Batch } from './batch.ts';
import { readAfterFree } from './buffer-check.ts';
import { isFreed, pin } from './lease.ts';
import { Message } from './view/message.ts';
import { readValue, type Value, writeValue } from './view/value.ts';
import { View } from './view/view.ts';
import { Writer } from './writer.ts';

const scratch = new Writer();

function keepBatch(batch: Batch): Batch {
  if (isFreed(batch.bytes)) readAfterFree();
  pin(batch.bytes);
  if (batch.fragment) pin(batch.fragment);
  return batch;
}

function keepValue(value: Value): Value {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array) return isFreed(value) ? readAfterFree() : Buffer.from(value);
  scratch.reset();
  writeValue(scratch, value);
  return readValue(scratch.take());
}

/**
 * Returns `data` in a form that stays readable for good. Use what it returns.
 *
 * - A batch or a view is kept whole, without a copy. Its `ack` still settles, so send it on under a new one.
 * - A message or a value is copied, so that it does not keep its whole request in memory. The copy of a message has no
 *   parent: keep its resource and scope too, if they are needed.
 */
export function keep<T extends Batch | View | Message | Value>(data: T): T;
export function keep(data: Batch | View | Message | Value): Batch | View | Message | Value {
  if (data instanceof Message) return new Message(data.type, undefined, Buffer.from(data.encode()));
  if (data instanceof View) {
    keepBatch(data.batch);
    return data;
  }
  return typeof data === 'object' && data !== null && 'ack' in data ? keepBatch(data) : keepValue(data);
}
