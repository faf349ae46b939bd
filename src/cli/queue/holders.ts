// Counts how much of a store each tenant and backend holds, to name the largest.
import { nameOfPartition } from '../../contract/status.ts';
import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { BACKEND_KEY, headersOf, REASON_KEY } from '../../engine/delivery/stored-metadata.ts';
import type { Entry } from '../../engine/queue/store.ts';
import { plainSize } from '../../otlp/payload.ts';
import { counted, showBytes } from './output.ts';

const MAX_LISTED = 10;
/** At this many holders, the smaller half is forgotten. The largest are still found, and their sizes may be low. */
const MAX_COUNTED = 100_000;

export interface Holder {
  readonly tenant: string | undefined;
  readonly backend: string | undefined;
  requests: number;
  items: number;
  bytes: number;
  /** The last reason that is stored with its data. */
  reason: string | undefined;
}

export function showHolder(holder: Holder): string {
  const reason = holder.reason === undefined ? '' : `: ${JSON.stringify(holder.reason)}`;
  return `${counted(holder.items, 'item')}, ${showBytes(holder.bytes)}, ${nameOfPartition(holder)}${reason}`;
}

export class Holders {
  readonly #names: PartitionNames;
  #byName = new Map<string, Holder>();

  constructor(names: PartitionNames) {
    this.#names = names;
  }

  add({ metadata, items, payload }: Entry): void {
    const headers = headersOf(metadata);
    const [tenant, backend] = [this.#names.tenant(headers), this.#names.backend(metadata[BACKEND_KEY])];
    if (!tenant && !backend) return;
    const name = `${tenant}\n${backend}`;
    const holder = this.#byName.get(name) ?? { tenant, backend, requests: 0, items: 0, bytes: 0, reason: undefined };
    holder.requests++;
    holder.items += items;
    holder.bytes += plainSize(payload);
    if (metadata[REASON_KEY] !== undefined) holder.reason = this.#names.reason(metadata[REASON_KEY], headers);
    this.#byName.set(name, holder);
    if (this.#byName.size >= MAX_COUNTED) this.#byName = new Map(this.#largest(MAX_COUNTED / 2));
  }

  /** The largest holders, and how many more there are. */
  summary(): { holders: Holder[]; other_holders: number } {
    const holders = this.#largest(MAX_LISTED).map(([, holder]) => holder);
    return { holders, other_holders: this.#byName.size - holders.length };
  }

  #largest(count: number): [string, Holder][] {
    return [...this.#byName].sort(([, a], [, b]) => b.bytes - a.bytes).slice(0, count);
  }
}
