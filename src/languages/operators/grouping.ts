// Encodes entries as an export request, with one group for each distinct resource and scope, in order of first
// appearance.

import { buildRequest } from '../../otlp/build/request.ts';
import { RECORDS } from '../../otlp/field-numbers.ts';
import { RESOURCE, SCOPE } from '../../otlp/view/fields.ts';
import { fingerprint } from '../../otlp/view/fingerprint.ts';
import type { ValueMap } from '../../otlp/view/value.ts';
import { Writer } from '../../otlp/writer.ts';
import type { Entry } from './entry.ts';

interface Group {
  readonly resource: ValueMap;
  readonly byScope: Map<string, Entry[]>;
}

const out = new Writer();

function groupsOf(entries: readonly Entry[]): Iterable<Group> {
  const groups = new Map<string, Group>();
  let last: Entry | undefined;
  let members: Entry[] = [];
  for (const entry of entries) {
    const { resource, scopeName, record } = entry;
    if (resource !== last?.resource || scopeName !== last.scopeName || record.parent !== last.record.parent) {
      const key = fingerprint(resource);
      const group: Group = groups.get(key) ?? { resource, byScope: new Map() };
      const scope = scopeName ?? (record.scope.get(SCOPE.name) as string);
      members = group.byScope.get(scope) ?? [];
      groups.set(key, group);
      group.byScope.set(scope, members);
    }
    members.push(entry);
    last = entry;
  }
  return groups.values();
}

/** Returns the bytes that `write` adds to `out`, without copying them. They stay valid until `out` is reset. */
function written(write: () => void): Buffer {
  const from = out.at;
  write();
  return out.bytes.subarray(from, out.at);
}

function writeRecords(entries: readonly Entry[]): void {
  for (const { record } of entries) {
    const mark = out.open(RECORDS);
    record.write(out);
    out.close(mark);
  }
}

function writeScope({ scopeName, record }: Entry): void {
  if (scopeName === undefined) record.scope.write(out);
  else out.stringField(SCOPE.name.number, scopeName);
}

export function encodeEntries(entries: readonly Entry[]): Buffer {
  const groups = Array.from(groupsOf(entries), ({ resource, byScope }) => ({
    resource: written(() => resource.write(out, RESOURCE.attributes.number)),
    scopes: Array.from(byScope.values(), (members) => ({
      scope: written(() => writeScope(members[0])),
      records: [written(() => writeRecords(members))],
    })),
  }));
  const request = buildRequest(groups);
  out.reset();
  return request;
}
