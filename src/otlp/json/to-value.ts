// Parses JSON text into a Value, for ParseJSON, json_parser and their like.
import { COST, spend } from '../view/allowance.ts';
import { MAX_VALUE_DEPTH, type Value, ValueMap } from '../view/value.ts';
import { isLiteralStart, JsonError, JsonScanner, type KeepsInts } from './scanner.ts';
import { CLOSE_LIST, CLOSE_OBJECT, OPEN_LIST, OPEN_OBJECT, QUOTE } from './tokens.ts';

/** How many values a parser may make of one text. Each takes up to 300 bytes of memory, however short it is written. */
export const MAX_PARSED_VALUES = 100_000;

/** The state of the one call of `parseJson` that is running. */
let maxValues = 0;
let values = 0;

function readValue(json: JsonScanner, keepsInts: KeepsInts, depth: number): Value {
  if (++values > maxValues) throw new JsonError(`the JSON has more than ${maxValues} values`);
  const first = json.peek();
  if (first === QUOTE) return json.string();
  if (first === OPEN_OBJECT || first === OPEN_LIST) {
    if (depth > MAX_VALUE_DEPTH) throw new JsonError(`the JSON is nested more than ${MAX_VALUE_DEPTH} deep`);
    return first === OPEN_OBJECT ? readMap(json, keepsInts, depth) : readList(json, keepsInts, depth);
  }
  return isLiteralStart(first) ? json.literal() : readNumber(json, keepsInts);
}

function readNumber(json: JsonScanner, keepsInts: KeepsInts): bigint | number {
  const from = json.at;
  const value = json.number(keepsInts);
  if (typeof value === 'bigint' || Number.isFinite(value)) return value;
  json.at = from;
  return json.fail('expected a number in the range of a double');
}

/** If a key is repeated, its last value counts. */
function readMap(json: JsonScanner, keepsInts: KeepsInts, depth: number): ValueMap {
  const map = new ValueMap();
  if (!json.enter(OPEN_OBJECT)) return map;
  do map.set(json.key(), readValue(json, keepsInts, depth + 1));
  while (json.more(CLOSE_OBJECT));
  return map;
}

function readList(json: JsonScanner, keepsInts: KeepsInts, depth: number): Value[] {
  spend(COST.map);
  const list: Value[] = [];
  if (!json.enter(OPEN_LIST)) return list;
  do {
    spend(COST.element);
    list.push(readValue(json, keepsInts, depth + 1));
  } while (json.more(CLOSE_LIST));
  return list;
}

/** Throws a JsonError, which is a SyntaxError, that gives the position. */
export function parseJson(text: string, keepsInts: KeepsInts = true, limit = MAX_PARSED_VALUES): Value {
  maxValues = limit;
  values = 0;
  const json = JsonScanner.ofText(text);
  const value = readValue(json, keepsInts, 1);
  json.expectEnd();
  return value;
}
