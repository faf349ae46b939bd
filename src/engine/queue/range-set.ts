/** A set of sequence numbers, as sorted ranges that do not touch. */
export class RangeSet {
  /** from, to (exclusive), from, to, ... */
  readonly edges: number[] = [];

  has(value: number): boolean {
    return this.#edgesUpTo(value) % 2 === 1;
  }

  add(from: number, to: number): void {
    const first = this.#edgesUpTo(from - 1);
    const last = this.#edgesUpTo(to);
    const kept: number[] = [];
    if (first % 2 === 0) kept.push(from);
    if (last % 2 === 0) kept.push(to);
    this.edges.splice(first, last - first, ...kept);
  }

  covers(from: number, to: number): boolean {
    const index = this.#edgesUpTo(from);
    return index % 2 === 1 && this.edges[index] >= to;
  }

  dropBelow(value: number): void {
    const count = this.#edgesUpTo(value);
    if (count % 2 === 1) this.edges.splice(0, count, value);
    else this.edges.splice(0, count);
  }

  #edgesUpTo(value: number): number {
    let [low, high] = [0, this.edges.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.edges[middle] <= value) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
