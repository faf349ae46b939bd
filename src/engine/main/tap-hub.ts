import type { Tapped, TapRates } from '../../contract/tap.ts';

interface Listener {
  readonly points: readonly string[];
  readonly rate: number;
  heard(tapped: Tapped): void;
}

/** Who listens to which points. Each worker samples a point once, at the highest rate that anyone wants. */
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
  open(points: readonly string[], rate: number, heard: Listener['heard']): () => void {
    const listener = { points, rate, heard };
    this.#listeners.add(listener);
    this.#changed();
    return () => this.#listeners.delete(listener) && this.#changed();
  }

  pass(tapped: Tapped): void {
    for (const { points, heard } of this.#listeners) if (points.includes(tapped.point)) heard(tapped);
  }
}
