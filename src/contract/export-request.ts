// What an exporter is given to send.
import { byteLengthOf, joinChunks } from '../base/chunks.ts';
import type { Metadata } from '../otlp/batch.ts';
import { fragmentOf, joinFragments, plainOf } from '../otlp/gzip.ts';
import { pin } from '../otlp/lease.ts';
import { isPlain, type Payload, plainSize } from '../otlp/payload.ts';
import type { Signal } from '../otlp/signal.ts';
import type { HeaderEdit } from './auth.ts';

/** Below this, a write call for each payload costs more than copying them together. */
const SMALL_CHUNK_BYTES = 8 * 1024;

const joinSmall = (chunks: Buffer[], bytes: number): Buffer[] =>
  chunks.length > 1 && bytes / chunks.length < SMALL_CHUNK_BYTES ? [Buffer.concat(chunks)] : chunks;

/** One attempt to send a batch: an OTLP export request, as chunks to be written one after another. */
export class ExportRequest {
  readonly signal: Signal;
  readonly items: number;
  /** The values of the exporter's partition keys. */
  readonly metadata: Metadata;
  /** The backend that the exporter's router chose; '' without a router. */
  readonly destination: string;
  /** 0 for none. */
  readonly timeoutMs: number;
  /** Set by the exporter. It is called when the attempt has timed out or the gateway is stopping. */
  onCancel: (() => void) | undefined;
  /** An exporter that awaits something before it sets `onCancel` checks this afterwards. */
  isCancelled = false;
  /** Set by a transport that has handed every byte to the kernel and keeps none, so that they can be freed early. */
  isWritten = false;
  /** The request was given to a transport twice, so `isWritten` does not show that both are done with its bytes. */
  isRepeated = false;
  /** A backend's status decides the outcome, so a client need not wait long for the rest of the answer. */
  readonly acceptsCutAnswer = true;
  /** Set by a client that has the status and waits for the rest. After `stop`, it reports what has come. */
  answerWait: { stop(): void } | undefined;
  /** From the exporter's authenticator. */
  editHeaders: HeaderEdit | undefined;
  readonly #payloads: readonly Payload[];

  constructor(
    about: Pick<ExportRequest, 'signal' | 'items' | 'metadata' | 'destination' | 'timeoutMs'>,
    payloads: readonly Payload[],
  ) {
    this.signal = about.signal;
    this.items = about.items;
    this.metadata = about.metadata;
    this.destination = about.destination;
    this.timeoutMs = about.timeoutMs;
    this.#payloads = payloads;
  }

  get plainBytes(): number {
    return this.#payloads.reduce((sum, payload) => sum + plainSize(payload), 0);
  }

  plain(): Buffer[] {
    const chunks = this.#payloads.map(plainOf);
    return joinSmall(chunks, byteLengthOf(chunks));
  }

  /** One gzip member. What came as gzip is spliced in as it came; only the rest is compressed, at `level`. */
  gzip(level?: number): Buffer[] {
    const fragments = [];
    let run: Buffer[] = [];
    for (const payload of this.#payloads) {
      if (isPlain(payload)) run.push(payload);
      else {
        if (run.length > 0) fragments.push(fragmentOf(joinChunks(run), level));
        fragments.push(payload);
        run = [];
      }
    }
    if (run.length > 0) fragments.push(fragmentOf(joinChunks(run), level));
    const chunks = joinFragments(fragments);
    return joinSmall(chunks, byteLengthOf(chunks));
  }

  cancel(): void {
    this.isCancelled = true;
    this.onCancel?.();
  }

  /** Ends the attempt. If a socket may still be writing from its bytes, they are pinned so that they are not freed. */
  end(): void {
    if (!this.isWritten || this.isRepeated) for (const payload of this.#payloads) pin(payload);
  }
}
