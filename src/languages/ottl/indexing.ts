// Reading and writing through ["key"] and [0].
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import { asInt, asText, type Datum, type Frame, fail, type Getter, kindOf } from './datum.ts';

/** An index may come from the data, and a list is filled up to it. */
const MAX_NEW_LIST = 65_536;

function position(list: readonly Value[], key: Datum): number {
  const index = Number(asInt(key));
  return index >= 0 && index < list.length ? index : fail(`the index ${index} is outside a list of ${list.length}`);
}

/** Undefined when a map lacks a key on the way. */
export function getIndexed(root: Datum, keys: readonly Getter[], frame: Frame): Datum | undefined {
  let datum: Datum | undefined = root;
  for (let i = 0; i < keys.length && datum !== undefined; i++) {
    if (datum instanceof ValueMap) datum = datum.get(asText(keys[i](frame)));
    else if (isList(datum)) datum = datum[position(datum, keys[i](frame))];
    else fail(`${kindOf(datum)} cannot be indexed`);
  }
  return datum;
}

/** Returns what takes the place of `root`, which for a map is itself. What is missing on the way is made. */
export function setIndexed(root: Value, keys: readonly Getter[], frame: Frame, value: Value, depth = 0): Value {
  if (depth === keys.length) return value;
  const key = keys[depth](frame);
  const holder = root ?? newHolder(key);
  if (isList(holder)) {
    const index = position(holder, key);
    return holder.with(index, setIndexed(holder[index], keys, frame, value, depth + 1));
  }
  if (!(holder instanceof ValueMap)) return fail(`${kindOf(holder)} cannot be indexed`);
  const name = asText(key);
  holder.set(
    name,
    depth + 1 === keys.length ? value : setIndexed(holder.get(name) ?? null, keys, frame, value, depth + 1),
  );
  return holder;
}

function newHolder(key: Datum): Value {
  if (typeof key !== 'bigint') return new ValueMap();
  if (key < 0n || key >= MAX_NEW_LIST) fail(`the index of a new list must be from 0 to ${MAX_NEW_LIST - 1}`);
  return new Array<Value>(Number(key) + 1).fill(null);
}
