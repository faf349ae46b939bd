// Entries as an export request, with one group for each distinct resource and scope, in order of first appearance.
import { SCOPE } from '../../otlp/view/fields.ts';
import { fingerprint } from '../../otlp/view/fingerprint.ts';
import type { Message } from '../../otlp/view/message.ts';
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

function nested(field: number, write: () => void): void {
  const mark = out.open(field);
  write();
  out.close(mark);
}

function writeRecord(record: Message): void {
  const mark = out.open(2);
  record.write(out);
  out.close(mark);
}

export function encodeEntries(entries: readonly Entry[]): Buffer {
  out.reset();
  for (const { resource, byScope } of groupsOf(entries)) {
    nested(1, () => {
      nested(1, () => resource.write(out, 1));
      for (const [name, members] of byScope) {
        const [{ scopeName, record }] = members;
        nested(2, () => {
          nested(1, () => (scopeName === undefined ? record.scope.write(out) : out.stringField(1, name)));
          for (const member of members) writeRecord(member.record);
        });
      }
    });
  }
  return out.take();
}
