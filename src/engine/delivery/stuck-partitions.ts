// The partitions of one delivery that fail or are parked. The status names those that have been stuck for longest, and
// counts the rest. No call here takes longer with more partitions.
import type { Stuck, StuckPartition } from '../../contract/status.ts';

/** The status names this many failing partitions, and as many again that are only parked. */
const MAX_NAMED = 5;

const BEHIND = 'its data arrives faster than the backend takes it';

export interface StuckEntry {
  readonly key: string;
  readonly tenant: string | undefined;
  readonly backend: string | undefined;
  readonly since: number;
  /** Why its last attempt failed. Undefined if it is only slow, or floods. */
  failure: string | undefined;
  isParked: boolean;
  /** When its failure may be logged again. */
  nextLogAt: number;
}

interface Link {
  readonly entry: StuckEntry;
  older: Link | undefined;
  newer: Link | undefined;
}

/** Entries, oldest first. A Map alone would not do: finding its first entry gets slow after many are deleted. */
class EntryList {
  readonly #links = new Map<string, Link>();
  #oldest: Link | undefined;
  #newest: Link | undefined;

  get size(): number {
    return this.#links.size;
  }

  get(key: string): StuckEntry | undefined {
    return this.#links.get(key)?.entry;
  }

  first(count: number): StuckEntry[] {
    const entries: StuckEntry[] = [];
    for (let link = this.#oldest; link && entries.length < count; link = link.newer) entries.push(link.entry);
    return entries;
  }

  /** Adds or removes the entry. One that is here already keeps its place. */
  include(entry: StuckEntry, isIncluded: boolean): void {
    const link = this.#links.get(entry.key);
    if (link && !isIncluded) this.#remove(link);
    else if (!link && isIncluded) this.#add(entry);
  }

  #add(entry: StuckEntry): void {
    const link: Link = { entry, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = link;
    this.#oldest ??= link;
    this.#newest = link;
    this.#links.set(entry.key, link);
  }

  #remove({ entry, older, newer }: Link): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    this.#links.delete(entry.key);
  }
}

/** Rounds down to two digits, so that the status does not change with every one of thousands of tenants. */
function roughly(count: number): number {
  const step = 10 ** Math.max(0, String(count).length - 2);
  return count - (count % step);
}

export const reasonOf = (entry: StuckEntry): string => entry.failure ?? BEHIND;

export class StuckPartitions {
  readonly #failing = new EntryList();
  readonly #behind = new EntryList();

  get size(): number {
    return this.#failing.size + this.#behind.size;
  }

  /** The failure of the partition that has been failing for longest. */
  get failure(): string | undefined {
    return this.#failing.first(1)[0]?.failure;
  }

  get(key: string): StuckEntry | undefined {
    return this.#failing.get(key) ?? this.#behind.get(key);
  }

  /**
   * Call this after changing an entry. One that neither fails nor is parked is forgotten. Returns false if `summary`
   * and `failure` are as they were.
   */
  update(entry: StuckEntry): boolean {
    const [wasNamed, count] = [this.#isNamed(entry), roughly(this.size)];
    this.#failing.include(entry, entry.failure !== undefined);
    this.#behind.include(entry, entry.failure === undefined && entry.isParked);
    return wasNamed || this.#isNamed(entry) || roughly(this.size) !== count;
  }

  /** Undefined if there is nothing to name, as when an exporter has one backend and no tenants. */
  summary(signal: string): Stuck | undefined {
    const named = [...this.#failing.first(MAX_NAMED), ...this.#behind.first(MAX_NAMED)]
      .filter(({ tenant, backend, isParked }) => tenant || backend || isParked)
      .map((entry): StuckPartition => {
        const { tenant, backend, isParked, since } = entry;
        return { signal, tenant, backend, reason: reasonOf(entry), isParked, since };
      });
    return named.length > 0 ? { named, atLeast: roughly(this.size) } : undefined;
  }

  #isNamed(entry: StuckEntry): boolean {
    return this.#failing.first(MAX_NAMED).includes(entry) || this.#behind.first(MAX_NAMED).includes(entry);
  }
}
