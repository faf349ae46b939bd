// Streams an object into a receiver's pipelines. The download waits for each batch to be stored, so memory stays flat.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { S3Client } from '@aws-sdk/client-s3';
import { collectGarbage, discarded } from '../../base/addon/garbage.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { Counter } from '../../base/telemetry/metrics.ts';
import { pause } from '../../base/wait.ts';
import type { Context, ReceiverContext } from '../../contract/runtime.ts';
import { type Encoding, FLUSH_BYTES, type ReadSink } from '../../formats/encodings/encoding.ts';
import { partsOf } from '../../formats/encodings/parts.ts';
import { groupsOf } from '../../formats/encodings/records.ts';
import { splitByKey } from '../../formats/encodings/split-by-key.ts';
import { FLUSH_ITEMS } from '../../formats/framing/batcher.ts';
import { type Consumer, NO_METADATA } from '../../otlp/batch.ts';
import { isRetryable, type Refusal } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Part } from '../../otlp/split.ts';
import type { EncodingsBySuffix } from './config.ts';
import { download, type ObjectName, type ObjectProgress, UnreadableError } from './download.ts';
import { LargeTurn, SMALL_VALUE_BYTES } from './large-turn.ts';

export interface IngestJob {
  readonly name: ObjectName;
  readonly signal: Signal;
  readonly encoding: Encoding;
  /** The ingester advances this as batches are stored, so that the same job can be run again after a failure. */
  readonly progress: ObjectProgress;
  /** Attributes to set on every resource. */
  readonly attributes?: Readonly<Record<string, string>>;
  onStored(items: number): void;
}

export interface IngestLimits {
  readonly maxLineBytes: number;
  readonly maxItems: number;
  readonly maxValueBytes: number;
}

export const withoutCompression = (key: string): string => key.replace(/\.(gz|zst)$/, '');

export function encodingBySuffix(list: EncodingsBySuffix, key: string, context: Context): Encoding | undefined {
  const found = list.find(({ suffix }) => key.endsWith(suffix) || withoutCompression(key).endsWith(suffix));
  return found && context.extension<Encoding>(found.extension);
}

export class Ingester {
  readonly #client: S3Client;
  readonly #limits: IngestLimits;
  readonly #context: ReceiverContext;
  readonly #output: Consumer;
  readonly #invalid: Counter;
  readonly #repaired: Counter;
  readonly #turns = new SerialQueue();

  constructor(client: S3Client, limits: IngestLimits, context: ReceiverContext) {
    this.#client = client;
    this.#limits = limits;
    this.#context = context;
    this.#output = context.output('s3');
    this.#invalid = context.metrics.counter('sluice_receiver_invalid_items', { receiver: context.id });
    this.#repaired = context.metrics.counter('sluice_receiver_repaired_strings', { receiver: context.id });
  }

  /** Resolves once all of the object is stored, and otherwise throws. */
  async run(job: IngestJob, stopping: AbortSignal): Promise<void> {
    const { name, signal, encoding, progress } = job;
    if (!encoding.signals.includes(signal)) throw new UnreadableError(`its encoding cannot hold ${signal}`);
    const ready: (Part & { offset: number })[] = [];
    let [firstError, hasValid]: [string | undefined, boolean] = [undefined, false];
    const sink: ReadSink = {
      repaired: this.#repaired,
      batch: (bytes, items, offset) => void ready.push({ bytes, items, offset }),
      invalid: (reason) => {
        firstError ??= reason;
        this.#invalid.value++;
        this.#context.log.warn('Part of an object is invalid, and was left out', {
          bucket: name.bucket,
          key: name.key,
          reason,
        });
      },
    };
    const storeReady = async (): Promise<void> => {
      for (const batch of ready.splice(0)) {
        let left = batch.items;
        const isLarge =
          batch.bytes.length > 2 * FLUSH_BYTES || batch.items > Math.max(FLUSH_ITEMS, this.#limits.maxItems);
        for (const slice of partsOf(signal, batch, isLarge ? 'item' : 'resource')) {
          for (const part of this.#partsOf(job, slice)) {
            await this.#store(job, part, stopping);
            left -= part.items;
            discarded(2 * part.bytes.length);
            if (left === 0) progress.offset = batch.offset;
            hasValid = true;
            job.onStored(part.items);
          }
          // A queue in memory stores at once, so without this wait the thread's other work would get no turn.
          if (left > 0) await nextTurn();
        }
      }
    };

    const turn = new LargeTurn(this.#turns);
    /** The bytes that were read since the reader last gave a batch. It may be holding all of them. */
    let heldBytes = 0;
    const endTurn = (): void => {
      // Frees this value's garbage before the next large value is read.
      if (heldBytes > SMALL_VALUE_BYTES || turn.isKept) collectGarbage('major');
      heldBytes = 0;
      turn.end();
    };
    const connection = new AbortController();
    const close = (): void => connection.abort();
    stopping.throwIfAborted();
    stopping.addEventListener('abort', close);
    try {
      const chunks = await download(this.#client, name, progress, {
        signal: connection.signal,
        maxBytes: this.#limits.maxValueBytes,
        turn,
      });
      const { offset, head = '' } = progress;
      hasValid = offset > 0;
      const resumption = { offset, head: Buffer.from(head, 'base64') };
      const reader = encoding.reader({ ...this.#limits, signal, sink, resumption });
      for await (const chunk of chunks) {
        heldBytes += chunk.length;
        discarded(chunk.length);
        if (heldBytes > SMALL_VALUE_BYTES) await turn.take();
        reader.write(chunk);
        if (ready.length === 0) continue;
        await storeReady();
        if (!turn.isKept) endTurn();
      }
      stopping.throwIfAborted();
      reader.end();
      await storeReady();
    } catch (error) {
      close();
      throw error;
    } finally {
      stopping.removeEventListener('abort', close);
      endTurn();
    }
    if (firstError !== undefined && !hasValid) throw new UnreadableError(firstError);
  }

  #partsOf({ signal, attributes }: IngestJob, { bytes, items }: Part): Part[] {
    const { maxItems } = this.#limits;
    const groups = attributes ? groupsOf(signal, bytes) : [];
    for (const { resource } of groups)
      for (const [key, value] of Object.entries(attributes ?? {})) resource.attributes.set(key, value);
    const whole = { bytes: groups[0]?.parent?.encode() ?? bytes, items };
    if (items <= maxItems) return [whole];
    const numbers = Array.from({ length: items }, (_, item) => Math.floor(item / maxItems));
    return splitByKey(signal, whole, numbers).map(([, part]) => part);
  }

  async #store(job: IngestJob, { bytes, items }: Part, stopping: AbortSignal): Promise<void> {
    for (;;) {
      stopping.throwIfAborted();
      const refusal = await new Promise<Refusal | undefined>((settled) => {
        this.#context.withAck({ settled, pressure: 'wait', order: job }, (ack) =>
          this.#output.consume({ signal: job.signal, bytes, items, metadata: NO_METADATA, ack }),
        );
      });
      if (!refusal) return;
      if (!isRetryable(refusal)) throw new UnreadableError(`a pipeline rejected its data: ${refusal.message}`);
      this.#context.log.warn('A batch was refused, and will be tried again', {
        key: job.name.key,
        reason: refusal.message,
      });
      await pause(refusal.retryAfterMs as number, stopping);
    }
  }
}
