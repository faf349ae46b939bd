// Shared by the receivers of other services' push APIs, such as Loki's and Splunk's. It collects the records of one
// request as OTLP, validates them, passes them on, and counts those that were rejected.

import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { Receiver, ReceiverContext } from '../../../contract/runtime.ts';
import { loadEncoding } from '../../../net/compression/codecs.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { buildRequest, encodeResource } from '../../../otlp/build/request.ts';
import { LOG_BODY, LOG_OBSERVED_TIME_TAG, RECORDS, STRING_VALUE } from '../../../otlp/field-numbers.ts';
import { RefusalError, tooLarge } from '../../../otlp/refusal.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { validate } from '../../../otlp/validate.ts';
import type { Attributes } from '../../../otlp/view/value.ts';
import { Writer } from '../../../otlp/writer.ts';

/** Labels and headers are repeated in each record, so a small request can stand for a great deal of OTLP. */
const MAX_GROWTH = 4;
const MIN_LIMIT_BYTES = 64 * 1024 * 1024;

const scratch = new Writer();

/** Collects the records of one signal by resource, and then makes an export request of them. */
export class RecordGroups {
  readonly #scope: Buffer;
  readonly #limit: number;
  readonly #groups = new Map<string, { resource: Buffer; ranges: number[] }>();
  #resourceBytes = 0;

  /** `scope` is the contents of an InstrumentationScope. */
  constructor(scope: Buffer, maxRequestBytes: number) {
    this.#scope = scope;
    this.#limit = Math.max(MIN_LIMIT_BYTES, MAX_GROWTH * maxRequestBytes);
  }

  /**
   * Adds the records that `out` holds from the offset `from` on, under the resource that `key` names.
   * `attributes` gives that resource's attributes, and is called only for a new key.
   */
  add(out: Writer, from: number, key = '', attributes?: () => Attributes): void {
    let group = this.#groups.get(key);
    if (!group) {
      group = { resource: encodeResource(attributes?.() ?? []), ranges: [] };
      this.#groups.set(key, group);
      this.#resourceBytes += key.length + group.resource.length + this.#scope.length;
    }
    const { ranges } = group;
    if (ranges[ranges.length - 1] === from) ranges[ranges.length - 1] = out.at;
    else ranges.push(from, out.at);
    this.check(out);
  }

  /** Throws a RefusalError if the request has grown into more OTLP than the limit. */
  check(out: Writer): void {
    if (out.at + this.#resourceBytes <= this.#limit) return;
    throw new RefusalError(tooLarge(`the request makes more than ${this.#limit} bytes of OTLP; send smaller ones`));
  }

  toRequest(out: Writer): Buffer {
    const groups = Array.from(this.#groups.values(), ({ resource, ranges }) => {
      const records: Buffer[] = [];
      for (let i = 0; i < ranges.length; i += 2) records.push(out.bytes.subarray(ranges[i], ranges[i + 1]));
      return { resource, scopes: [{ scope: this.#scope, records }] };
    });
    return buildRequest(groups);
  }
}

/** One request while it is read. Reading must be synchronous, because all requests of a thread share `out`. */
export class PushRequest {
  readonly out = scratch;
  readonly logs: RecordGroups;
  readonly metrics: RecordGroups;
  readonly nowNanos: bigint;
  badRecords = 0;
  /** Why the first bad record was rejected. */
  reason = '';
  /** `nowNanos`, encoded as a log record's observed time. */
  readonly #observed = Buffer.alloc(9, LOG_OBSERVED_TIME_TAG);

  constructor(scope: Buffer, maxBytes: number, nowMs: number) {
    scratch.reset();
    this.logs = new RecordGroups(scope, maxBytes);
    this.metrics = new RecordGroups(scope, maxBytes);
    this.nowNanos = BigInt(Math.floor(nowMs)) * 1_000_000n;
    this.#observed.writeBigUInt64LE(this.nowNanos, 1);
  }

  /** Starts a log record. Give the result to `out.close`. */
  openLog(): number {
    const mark = scratch.open(RECORDS);
    scratch.raw(this.#observed);
    return mark;
  }

  /** Writes a record's body as a string. Validation repairs any invalid UTF-8 later. */
  textBody(bytes: Buffer, from: number, to: number): void {
    const mark = scratch.open(LOG_BODY);
    scratch.bytesField(STRING_VALUE, bytes, from, to);
    scratch.close(mark);
  }

  reject(reason: string, records = 1): void {
    this.badRecords += records;
    this.reason ||= reason;
  }
}

/** Visits each line that is not empty, without its LF or CRLF. */
export function eachLine(bytes: Buffer, visit: (from: number, to: number) => void): void {
  for (let from = 0; from < bytes.length; ) {
    const found = bytes.indexOf(0x0a, from);
    const end = found < 0 ? bytes.length : found;
    const to = bytes[end - 1] === 0x0d ? end - 1 : end;
    if (to > from) visit(from, to);
    from = end + 1;
  }
}

export interface PushApi {
  /** The contents of the InstrumentationScope of all records. */
  readonly scope: Buffer;
  /**
   * Writes the request's records into `push`, and returns the reply to send once they are stored. If it throws a
   * RefusalError, nothing is stored.
   */
  read(request: InboundRequest, push: PushRequest): Reply | undefined;
}

export function pushReceiver(context: ReceiverContext, transports: readonly string[], api: PushApi): Receiver {
  const { log, metrics, clock, id: receiver } = context;
  const outputs = new Map(transports.map((transport) => [transport, context.output(transport)]));
  const [invalidItems, repairedStrings, invalidRequests] = [
    'invalid_items',
    'repaired_strings',
    'invalid_requests',
  ].map((name) => metrics.counter(`sluice_receiver_${name}`, { receiver }));

  function read(request: InboundRequest, push: PushRequest): Reply | undefined {
    try {
      return api.read(request, push);
    } catch (error) {
      if (error instanceof RefusalError) {
        invalidRequests.value++;
        log.warn('A request was refused as invalid', { reason: error.message });
      }
      throw error;
    }
  }

  function take(request: InboundRequest, ack: AckHandle): Reply | undefined {
    const push = new PushRequest(api.scope, request.maxBytes, clock.now());
    ack.own(request.body);
    const reply = read(request, push);
    const made: [Signal, Buffer][] = [
      ['logs', push.logs.toRequest(push.out)],
      ['metrics', push.metrics.toRequest(push.out)],
    ];
    for (const [signal, assembled] of made) {
      if (assembled.length === 0) continue;
      const { bytes, items, rejectedItems, reason, ...valid } = validate(signal, assembled);
      ack.own(bytes);
      repairedStrings.value += valid.repairedStrings;
      if (rejectedItems > 0) push.reject(reason, rejectedItems);
      outputs.get(request.transport)?.consume({ signal, bytes, items, metadata: request.metadata, ack });
    }
    if (push.badRecords === 0) return reply;
    invalidItems.value += push.badRecords;
    log.warn('Invalid records were rejected, and the rest of their request kept', {
      items: push.badRecords,
      reason: push.reason,
    });
    return reply;
  }

  return {
    request: (request, ack) => loadEncoding(request.encoding)?.then(() => take(request, ack)) ?? take(request, ack),
  };
}
