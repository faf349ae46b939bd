// Turns the entries of one Loki stream into log records, for both encodings of a push request.

import { LOG_ATTRIBUTES, LOG_TIME_TAG } from '../../../otlp/field-numbers.ts';
import { writeAttributes } from '../../../otlp/view/value.ts';
import { encoded } from '../../../otlp/writer.ts';
import type { PushRequest } from '../shared/push-request.ts';

export type Labels = ReadonlyMap<string, string>;

/** The memory of one label in a map, without its text. */
const LABEL_BYTES = 100;

export class Stream {
  readonly #push: PushRequest;
  readonly #keepsTime: boolean;
  readonly #labels: Labels;
  readonly #attributes: Buffer;

  /** The stream takes `labels` over. */
  constructor(push: PushRequest, keepsTime: boolean, labels: Map<string, string>) {
    this.#push = push;
    this.#keepsTime = keepsTime;
    // Names that start with two underscores are the sender's own bookkeeping.
    for (const name of labels.keys()) if (name.startsWith('__')) labels.delete(name);
    this.#labels = labels;
    this.#attributes = encoded((out) => writeAttributes(out, LOG_ATTRIBUTES, labels));
    push.keeps(labels.size * LABEL_BYTES + 3 * this.#attributes.length);
  }

  /**
   * Ends and adds the record that starts at `start`, to which the caller has given a body. `mark` is from `openLog`.
   * Metadata wins over a label of the same name.
   */
  add(start: number, mark: number, nanos: bigint, metadata: Labels | undefined): void {
    const push = this.#push;
    const { out } = push;
    out.byte(LOG_TIME_TAG);
    out.fixed64(!this.#keepsTime ? push.nowNanos : BigInt.asUintN(64, nanos) === nanos ? nanos : 0n);
    if (metadata && this.#hasLabelIn(metadata))
      writeAttributes(out, LOG_ATTRIBUTES, new Map([...this.#labels, ...metadata]));
    else {
      out.raw(this.#attributes);
      if (metadata) writeAttributes(out, LOG_ATTRIBUTES, metadata);
    }
    out.close(mark);
    push.add('logs', start);
  }

  #hasLabelIn(metadata: Labels): boolean {
    for (const name of metadata.keys()) if (this.#labels.has(name)) return true;
    return false;
  }
}
