// Encodes entries as an export request, with one group for each distinct resource and scope, in order of first
// appearance. Each entry is encoded as it comes, so that what the operators parsed from it can be freed at once.

import { buildRequest } from '../../otlp/build/request.ts';
import { RECORDS } from '../../otlp/field-numbers.ts';
import { RESOURCE, SCOPE } from '../../otlp/view/fields.ts';
import { fingerprint } from '../../otlp/view/fingerprint.ts';
import { Writer } from '../../otlp/writer.ts';
import type { Entry } from './entry.ts';

/** Offsets into `out`. */
type Range = [from: number, to: number];

interface ScopeGroup {
  readonly scope: Range;
  readonly records: Range[];
}

interface ResourceGroup {
  readonly resource: Range;
  readonly byScope: Map<string, ScopeGroup>;
}

const out = new Writer();

const bytesAt = ([from, to]: Range): Buffer => out.bytes.subarray(from, to);

/** All encoders of a thread share one buffer, so a caller must call `take` before any other encoder is used. */
export class EntryEncoder {
  items = 0;
  readonly #groups = new Map<string, ResourceGroup>();
  #last: Entry | undefined;
  #lastRecords: Range[] = [];

  get bytes(): number {
    return out.at;
  }

  add(entry: Entry): void {
    const { resource, scopeName, record } = entry;
    const last = this.#last;
    if (resource !== last?.resource || scopeName !== last.scopeName || record.parent !== last.record.parent)
      this.#lastRecords = this.#groupOf(entry).records;
    this.#last = entry;
    const from = out.at;
    const mark = out.open(RECORDS);
    record.write(out);
    out.close(mark);
    const ranges = this.#lastRecords;
    if (ranges.length > 0 && ranges[ranges.length - 1][1] === from) ranges[ranges.length - 1][1] = out.at;
    else ranges.push([from, out.at]);
    this.items++;
  }

  /** Returns the request, and starts a new one. */
  take(): Buffer {
    const groups = Array.from(this.#groups.values(), ({ resource, byScope }) => ({
      resource: bytesAt(resource),
      scopes: Array.from(byScope.values(), ({ scope, records }) => ({
        scope: bytesAt(scope),
        records: records.map(bytesAt),
      })),
    }));
    const request = buildRequest(groups);
    this.reset();
    return request;
  }

  reset(): void {
    out.reset();
    this.#groups.clear();
    this.#last = undefined;
    this.items = 0;
  }

  #groupOf({ resource, scopeName, record }: Entry): ScopeGroup {
    const key = fingerprint(resource);
    let group = this.#groups.get(key);
    if (!group) {
      const from = out.at;
      resource.write(out, RESOURCE.attributes.number);
      group = { resource: [from, out.at], byScope: new Map() };
      this.#groups.set(key, group);
    }
    const name = scopeName ?? (record.scope.get(SCOPE.name) as string);
    let scoped = group.byScope.get(name);
    if (!scoped) {
      const from = out.at;
      if (scopeName === undefined) record.scope.write(out);
      else out.stringField(SCOPE.name.number, scopeName);
      scoped = { scope: [from, out.at], records: [] };
      group.byScope.set(name, scoped);
    }
    return scoped;
  }
}
