// Arranges an event's keys as nested maps or as dotted names. If two keys collide, the later gets a numeric suffix, so
// no value is lost.
import { parseJson } from '../../../otlp/json/to-value.ts';
import { OverAllowance } from '../../../otlp/view/allowance.ts';
import { forkValue, type Value, ValueMap } from '../../../otlp/view/value.ts';

/** A key with more parts than this is not nested, and keeps its dots. */
const MAX_PARTS = 16;

function add(map: ValueMap, key: string, value: Value): void {
  let free = key;
  for (let number = map.size; map.has(free); number++) free = `${key}_${number}`;
  map.append(free, value);
}

export function parsedIfJson(value: Value): Value {
  if (typeof value !== 'string' || !value.startsWith('{')) return value;
  try {
    return parseJson(value, true, Number.POSITIVE_INFINITY);
  } catch (error) {
    if (error instanceof OverAllowance) throw error;
    return value;
  }
}

/** Puts the key `a.b` into a map `a`. If `a` already holds something other than a map, the key keeps its dots. */
export function nested(entries: readonly (readonly [string, Value])[]): ValueMap {
  const root = new ValueMap();
  const split = entries.map(([key, value]) => ({ key, value, parts: key.split('.', MAX_PARTS + 1) }));
  // Shorter keys go first, so that the order of the attributes does not decide the result when `a` and `a.b` collide.
  for (const { key, value, parts } of split.sort((a, b) => a.parts.length - b.parts.length)) {
    const steps = parts.length > MAX_PARTS || parts.includes('') ? [key] : parts;
    let map = root;
    let depth = 0;
    for (; depth < steps.length - 1; depth++) {
      if (!map.has(steps[depth])) map.append(steps[depth], new ValueMap());
      const inner = map.get(steps[depth]);
      if (!(inner instanceof ValueMap)) break;
      map = inner;
    }
    add(map, steps.slice(depth).join('.'), forkValue(value));
  }
  return root;
}

export function dotted(map: ValueMap, prefix = '', into = new ValueMap()): ValueMap {
  for (const [key, value] of map.entries()) {
    if (value instanceof ValueMap && value.size > 0) dotted(value, `${prefix}${key}.`, into);
    else add(into, prefix + key, value);
  }
  return into;
}
