// Converters of lists and maps.
import { spend } from '../../../otlp/view/allowance.ts';
import { toInt } from '../../../otlp/view/scan.ts';
import { asString, inPieces } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { compareText, isEqual } from '../operators.ts';
import { asMap, asText, fail, type OttlValue, wrongKind } from '../values.ts';
import { ANY, BOOL, converter, LIST, type Library, MAP, oneOf, optional, parser, TEXT, TEXTS } from './signature.ts';

function indexOf(target: OttlValue, wanted: OttlValue): bigint {
  if (isList(target)) return toInt(target.findIndex((item) => isEqual(item, wanted)));
  if (typeof target !== 'string') return wrongKind('a string or list', target);
  const at = target.indexOf(asText(wanted));
  return toInt(at < 0 ? at : Buffer.byteLength(target.slice(0, at)));
}

/** Numbers sort as numbers, and any other mix of scalars sorts as text. Any other list is returned unsorted. */
function sorted(list: readonly Value[], order: 'asc' | 'desc'): Value[] {
  if (list.some((item) => typeof item === 'object')) return list as Value[];
  const isNumeric = list.every((item) => typeof item === 'bigint' || typeof item === 'number');
  const compare = (a: Value, b: Value): number =>
    isNumeric
      ? Number((a as number) > (b as number)) - Number((a as number) < (b as number))
      : compareText(asString(a), asString(b));
  return list.toSorted(order === 'asc' ? compare : (a, b) => compare(b, a));
}

function follow(item: Value, path: readonly string[]): Value {
  let value = item;
  for (const key of path)
    value = asMap(value).has(key) ? (asMap(value).get(key) as Value) : fail(`an item has no "${key}"`);
  return value;
}

export function checkDelimiters(delimiter: string, pairDelimiter: string): void {
  if (!delimiter || !pairDelimiter) fail('a delimiter must not be empty');
  if (delimiter === pairDelimiter) fail('the two delimiters must differ');
}

function toKeyValueString(map: ValueMap, delimiter: string, pairDelimiter: string, sorts: boolean): string {
  const quoted = (text: string): string => {
    const escaped = inPieces(text, (piece) => piece.replaceAll('"', '\\"'));
    return escaped.includes(delimiter) || escaped.includes(pairDelimiter) ? `"${escaped}"` : escaped;
  };
  const entries = map.entries();
  spend(entries.length * (delimiter.length + pairDelimiter.length));
  if (sorts) entries.sort(([a], [b]) => compareText(a, b));
  return entries.map(([key, value]) => quoted(key) + delimiter + quoted(asString(value))).join(pairDelimiter);
}

export const COLLECTIONS: Library = {
  Keys: parser('target', [MAP], (map) => map.keys()),
  Values: converter('target', [MAP], (map) => map.entries().map(([, value]) => value)),
  ContainsValue: converter('target item', [LIST, ANY], (list, wanted) => list.some((item) => isEqual(item, wanted))),
  Index: converter('target value', [ANY, ANY], indexOf),
  Sort: converter('target order', [LIST, optional(oneOf('asc', 'desc'), 'asc')], sorted),
  SliceToMap: converter(
    'target key_path value_path',
    [LIST, optional(TEXTS, undefined), optional(TEXTS, [])],
    (list, keyPath, valuePath) =>
      ValueMap.of(
        list.map((item, index) => [keyPath ? asText(follow(item, keyPath)) : String(index), follow(item, valuePath)]),
      ),
  ),
  ToKeyValueString: {
    ...converter(
      'target delimiter pair_delimiter sort_output',
      [MAP, optional(TEXT, '='), optional(TEXT, ' '), optional(BOOL, false)],
      toKeyValueString,
    ),
    check: [1, checkDelimiters],
  },
};
