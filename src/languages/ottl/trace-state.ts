// `span.trace_state["vendor"]`: one member of a W3C tracestate.
import { COST, spendForEach } from '../../otlp/view/allowance.ts';

const KEY = /^([a-z][a-z0-9_*/-]{0,255}|[a-z0-9][a-z0-9_*/-]{0,240}@[a-z][a-z0-9_*/-]{0,13})$/;
const VALUE = /^[\x20-\x2b\x2d-\x3c\x3e-\x7e]{0,255}[\x21-\x2b\x2d-\x3c\x3e-\x7e]$/;
const MAX_MEMBERS = 32;

const isValid = (member: string[]): boolean => member.length === 2 && KEY.test(member[0]) && VALUE.test(member[1]);

function membersOf(state: string): string[][] | undefined {
  for (const separator of ',=') spendForEach(state, separator, COST.entry);
  const members = state.split(',').flatMap((member) => (member === '' ? [] : [member.trim().split('=')]));
  return members.length <= MAX_MEMBERS && members.every(isValid) ? members : undefined;
}

/** Returns '' if the key is missing, and null if the tracestate is not valid. */
export function getMember(state: string, key: string): string | null {
  const members = membersOf(state);
  return members ? (members.find(([name]) => name === key)?.[1] ?? '') : null;
}

/** Sets a member and moves it to the front. If the state or the member is not valid, the state is unchanged. */
export function setMember(state: string, key: string, value: string): string {
  const members = membersOf(state);
  if (!members || !isValid([key, value])) return state;
  const all = [[key, value], ...members.filter(([name]) => name !== key)];
  return all
    .slice(0, MAX_MEMBERS)
    .map((member) => member.join('='))
    .join(',');
}
