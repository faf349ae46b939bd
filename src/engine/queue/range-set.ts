/** A set of sequence numbers, as sorted ranges that do not touch. */
export class RangeSet {
  /** from, to (exclusive), from, to, ... */
  readonly edges: number[] = [];

  has(value: number): boolean {
    return this.#edgesUpTo(value) % 2 === 1;
  }

  /** The least number, from `value` on, that is not in the set. */
  firstMissingFrom(value: number): number {
    const index = this.#edgesUpTo(value);
    return index % 2 === 1 ? this.edges[index] : value;
  }

  add(from: number, to: number): void {
    const { edges } = this;
    // Most numbers come in order.
    if (edges.length === 0 || from > edges[edges.length - 1]) edges.push(from, to);
    else if (from === edges[edges.length - 1]) edges[edges.length - 1] = to;
    else this.#set(from, to, 0);
  }

  delete(from: number, to: number): void {
    const { edges } = this;
    if (from === edges[0] && to < edges[1]) edges[0] = to;
    else if (edges.length === 2 && from === edges[0] && to === edges[1]) edges.length = 0;
    else this.#set(from, to, 1);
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

  /** An edge is needed where the count of edges before it is even (to add) or odd (to delete). */
  #set(from: number, to: number, parity: 0 | 1): void {
    const first = this.#edgesUpTo(from - 1);
    const last = this.#edgesUpTo(to);
    const kept: number[] = [];
    if (first % 2 === parity) kept.push(from);
    if (last % 2 === parity) kept.push(to);
    this.edges.splice(first, last - first, ...kept);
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
