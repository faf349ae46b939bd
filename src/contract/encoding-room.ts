// Limits the memory that one exporter's encodings take on one thread while they wait for the backend's answer. An
// attempt that finds no room waits before it encodes, and its timeout starts only then.
import { collectIfGrown } from '../base/addon/garbage.ts';
import { byteLengthOf } from '../base/chunks.ts';
import type { Metadata } from '../otlp/batch.ts';
import type { ExportRequest } from './export-request.ts';

const MIB = 1024 * 1024;
/** An attempt starts while less than this is held, so the last one to start may pass the limit. */
const TENANT_BYTES = 6 * MIB;
const TOTAL_BYTES = 16 * MIB;
/** A tenant that holds nothing may always send a batch this small, so that a slow tenant cannot stop it. */
const SMALL_BATCH_BYTES = 256 * 1024;
/** What an attempt is taken to hold for each stored byte, until its encoding is made. */
const EXPECTED_RATIO = 3;
/** After an attempt of this size, the next waits a turn of the event loop, in which garbage may be collected. */
const LARGE_BYTES = 256 * 1024;
const MANY_ITEMS = 4096;

export class EncodingRoom {
  readonly #held = new Map<ExportRequest, number>();
  readonly #byTenant = new Map<Metadata, number>();
  readonly #waiting = new Map<ExportRequest, () => void>();
  #total = 0;
  #isPaused = false;

  /** Calls `start` now, or once there is room. */
  enter(request: ExportRequest, start: () => void): void {
    this.#waiting.set(request, start);
    this.#startWaiting();
  }

  /** The exporter calls it with what it has encoded, and keeps until the answer. */
  hold<Chunks extends readonly Buffer[]>(request: ExportRequest, chunks: Chunks): Chunks {
    if (!this.#held.has(request)) return chunks;
    this.#set(request, byteLengthOf(chunks));
    if (this.#waiting.size > 0) this.#pause();
    return chunks;
  }

  leave(request: ExportRequest): void {
    if (this.#waiting.delete(request)) return;
    this.#set(request, 0);
    this.#held.delete(request);
    if (this.#waiting.size > 0) this.#pause();
  }

  #startWaiting(): void {
    for (const [request, start] of this.#waiting) {
      if (this.#isPaused) return;
      const own = this.#byTenant.get(request.metadata) ?? 0;
      const isSmall = own === 0 && request.plainBytes <= SMALL_BATCH_BYTES;
      if (own >= TENANT_BYTES || (this.#total >= TOTAL_BYTES && !isSmall)) continue;
      this.#waiting.delete(request);
      this.#set(request, request.plainBytes * EXPECTED_RATIO);
      start();
    }
  }

  #pause(): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    setImmediate(() => {
      this.#isPaused = false;
      collectIfGrown();
      this.#startWaiting();
    });
  }

  #set(request: ExportRequest, bytes: number): void {
    const change = bytes - (this.#held.get(request) ?? 0);
    const own = (this.#byTenant.get(request.metadata) ?? 0) + change;
    this.#held.set(request, bytes);
    this.#total += change;
    if (Math.abs(change) >= LARGE_BYTES || request.items >= MANY_ITEMS) this.#pause();
    if (own > 0) this.#byTenant.set(request.metadata, own);
    else this.#byTenant.delete(request.metadata);
  }
}
