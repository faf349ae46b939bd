// Samples what passes a point of the graph. A closed point costs one comparison for each batch.

import { joinChunks } from '../../base/chunks.ts';
import type { Exporter } from '../../contract/runtime.ts';
import type { Tapped, TapRates } from '../../contract/tap.ts';
import { encodeExcerpt } from '../../otlp/group.ts';
import { toJson } from '../../otlp/json/write.ts';
import type { Signal } from '../../otlp/signal.ts';
import { slicesOf } from '../../otlp/slices.ts';
import { DROP, type Part, split } from '../../otlp/split.ts';

const EVERY_MS = 100;
/** After a sample, a point pauses for this many times as long as the sample took. So it uses at most 2% of a shard. */
const PAUSE_FACTOR = 50;
const MAX_SAMPLE_BYTES = 64 * 1024;

/** Picking needs memory for each item, so a batch with more than this is sampled from its start. */
const MAX_PICKED_FROM = 65_536;

function startOf(signal: Signal, whole: Part): Part {
  if (whole.items <= MAX_PICKED_FROM) return whole;
  for (const slice of slicesOf(signal, whole.bytes, 'item', false))
    if (slice.items > 0) return { bytes: encodeExcerpt(slice), items: slice.items };
  return whole;
}

/** Picks `count` items, evenly spread over `whole`. */
function pick(signal: Signal, whole: Part, count: number): Part {
  const partOfItem = new Uint16Array(whole.items).fill(DROP);
  const [step, phase] = [whole.items / count, Math.random()];
  for (let i = 0; i < count; i++) partOfItem[Math.floor((i + phase) * step)] = 0;
  return split(signal, whole.bytes, partOfItem, 1)[0] as Part;
}

export class TapPoint {
  /** How many items to sample each second, or 0 when the point is closed. */
  rate = 0;
  readonly #name: string;
  readonly #send: (tapped: Tapped) => void;
  #lastAt = Number.NEGATIVE_INFINITY;
  #nextAt = 0;

  constructor(name: string, send: (tapped: Tapped) => void) {
    this.#name = name;
    this.#send = send;
  }

  /** Whether to call `sample` now. */
  get isDue(): boolean {
    return this.rate > 0 && performance.now() >= this.#nextAt;
  }

  /**
   * Sends a sample of what `read` returns, and returns that too. The time that `read` takes counts as sampling time.
   */
  sample<Whole extends Part>(signal: Signal, read: () => Whole, destination?: string): Whole {
    const now = performance.now();
    const whole = read();
    const earned = Math.round((Math.min(now - this.#lastAt, 1000) * this.rate) / 1000);
    const start = startOf(signal, whole);
    let part = pick(signal, start, Math.min(start.items, Math.max(1, earned)));
    if (part.bytes.length > MAX_SAMPLE_BYTES) part = pick(signal, part, 1);
    const { length } = part.bytes;
    this.#send({
      point: this.#name,
      signal,
      destination,
      json: length > MAX_SAMPLE_BYTES ? length : toJson(signal, part.bytes).toString(),
    });
    this.#lastAt = now;
    this.#nextAt = now + Math.max(EVERY_MS, 1000 / this.rate, (performance.now() - now) * PAUSE_FACTOR);
    return whole;
  }

  /** Wraps an exporter, so that this point samples the requests that it is given. */
  sampling(exporter: Exporter): Exporter {
    return {
      router: exporter.router,
      encodingRoom: exporter.encodingRoom,
      send: (request) => {
        const { signal, items, destination } = request;
        if (this.isDue)
          this.sample(signal, () => ({ bytes: joinChunks(request.plain()), items }), destination || undefined);
        return exporter.send(request);
      },
    };
  }
}

/** A worker's points, by name. They outlive graphs, so a tap stays open across a reload. */
export class Taps {
  readonly #points = new Map<string, TapPoint>();
  readonly #send: (tapped: Tapped) => void;

  constructor(send: (tapped: Tapped) => void) {
    this.#send = send;
  }

  at(name: string): TapPoint {
    const point = this.#points.get(name) ?? new TapPoint(name, this.#send);
    this.#points.set(name, point);
    return point;
  }

  open(rates: TapRates): void {
    for (const point of this.#points.values()) point.rate = 0;
    for (const [name, rate] of Object.entries(rates)) this.at(name).rate = rate;
  }
}
