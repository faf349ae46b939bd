// Tracks who has a tap open on which points. A worker samples each point once, at the highest rate that anyone wants.
import type { Tapped, TapRates } from '../../contract/tap.ts';

interface Listener {
  readonly points: readonly string[];
  readonly rate: number;
  onSample(tapped: Tapped): void;
}

export class TapHub {
  readonly #listeners = new Set<Listener>();
  readonly #changed: () => void;

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  get rates(): TapRates {
    const rates: Record<string, number> = {};
    for (const { points, rate } of this.#listeners)
      for (const point of points) rates[point] = Math.max(rates[point] ?? 0, rate);
    return rates;
  }

  /** Returns a function that closes the tap. */
  open(points: readonly string[], rate: number, onSample: Listener['onSample']): () => void {
    const listener = { points, rate, onSample };
    this.#listeners.add(listener);
    this.#changed();
    return () => this.#listeners.delete(listener) && this.#changed();
  }

  pass(tapped: Tapped): void {
    for (const { points, onSample } of this.#listeners) if (points.includes(tapped.point)) onSample(tapped);
  }
}
