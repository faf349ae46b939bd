// Reads and writes nested values through a path's keys, such as ["key"] and [0].
import { COST, spend } from '../../otlp/view/allowance.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import { asInt, asText, type Frame, fail, type Getter, kindOf, type OttlValue } from './values.ts';

/** A new list is padded with nil up to the index. The index may come from the data, so it needs a limit. */
const MAX_NEW_LIST = 65_536;

function position(list: readonly Value[], key: OttlValue): number {
  const index = Number(asInt(key));
  return index >= 0 && index < list.length ? index : fail(`the index ${index} is outside a list of ${list.length}`);
}

/** Follows `keys` from `root`. Returns undefined if a map lacks one of the keys. */
export function getIndexed(root: OttlValue, keys: readonly Getter[], frame: Frame): OttlValue | undefined {
  let value: OttlValue | undefined = root;
  for (let i = 0; i < keys.length && value !== undefined; i++) {
    if (value instanceof ValueMap) value = value.get(asText(keys[i](frame)));
    else if (isList(value)) value = value[position(value, keys[i](frame))];
    else fail(`${kindOf(value)} cannot be indexed`);
  }
  return value;
}

/**
 * Stores `value` under `keys`, and creates any missing map or list. Returns the new root: a map is changed in place,
 * but a list is copied.
 */
export function setIndexed(root: Value, keys: readonly Getter[], frame: Frame, value: Value, depth = 0): Value {
  if (depth === keys.length) return value;
  const key = keys[depth](frame);
  const container = root ?? newContainer(key);
  if (isList(container)) {
    const index = position(container, key);
    return container.with(index, setIndexed(container[index], keys, frame, value, depth + 1));
  }
  if (!(container instanceof ValueMap)) return fail(`${kindOf(container)} cannot be indexed`);
  const name = asText(key);
  container.set(
    name,
    depth + 1 === keys.length ? value : setIndexed(container.get(name) ?? null, keys, frame, value, depth + 1),
  );
  return container;
}

function newContainer(key: OttlValue): Value {
  if (typeof key !== 'bigint') return new ValueMap();
  if (key < 0n || key >= MAX_NEW_LIST) fail(`the index of a new list must be from 0 to ${MAX_NEW_LIST - 1}`);
  spend(Number(key) * COST.element);
  return new Array<Value>(Number(key) + 1).fill(null);
}
