// Gives each record its own resource and scope, so that a processor can change those for one record, and joins the
// equal ones again afterwards.
import { hash } from 'node:crypto';
import { spend } from './allowance.ts';
import type { Message } from './message.ts';

/** A group that is longer than this is known by its hash, so that the keys of many groups take little memory. */
const MAX_KEY_BYTES = 256;

const emptied = (group: Message): Message => group.withOnly([]).fork();

/** A resource group and a scope group for each record. */
export function ungrouped(groups: readonly Message[]): Message[] {
  return groups.flatMap((group) => {
    const outer = emptied(group);
    return group.children.flatMap((scoped) => {
      const inner = emptied(scoped);
      return scoped.children.map((record) => {
        const [ownOuter, ownInner] = [outer.fork(), inner.fork()];
        ownInner.children = [record];
        ownOuter.children = [ownInner];
        return ownOuter;
      });
    });
  });
}

function joined(groups: readonly Message[], arrange: (children: Message[]) => Message[]): Message[] {
  const alike = new Map<string, Message[]>();
  for (const group of groups) {
    const bytes = group.withOnly([]).encode();
    // Only a part of this is kept, but the charge also bounds the time that a huge resource takes for each record.
    spend(bytes.length / 32);
    const key = bytes.length > MAX_KEY_BYTES ? `#${hash('sha256', bytes, 'base64')}` : `=${bytes.toString('latin1')}`;
    if (!alike.get(key)?.push(group)) alike.set(key, [group]);
  }
  return Array.from(alike.values(), (same) => {
    same[0].children = arrange(same.flatMap((group) => group.children));
    return same[0];
  });
}

/** Joins the groups whose resources, and then whose scopes, have the same bytes. */
export const regrouped = (groups: readonly Message[]): Message[] =>
  joined(groups, (scopes) => joined(scopes, (records) => records));
