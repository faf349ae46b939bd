// Splits a request by a key of each item, such as its topic or its trace ID, and reads those keys.

import { SIGNAL_FACTS, type Signal } from '../../otlp/signal.ts';
import { DROP, type Part, split, splitAt } from '../../otlp/split.ts';
import type { Message } from '../../otlp/view/message.ts';
import { asString } from '../../otlp/view/text.ts';
import { Cursor, LENGTH, tagOf } from '../../otlp/wire.ts';
import { itemsIn } from './records.ts';

const [FIRST, SECOND] = [tagOf(1, LENGTH), tagOf(2, LENGTH)];

export const halves = (signal: Signal, whole: Part): [Part, Part] => splitAt(signal, whole, whole.items >> 1);

/**
 * Returns one part for each distinct key. `keys` has a key for each item. With 65,535 distinct keys or more, a key may
 * get several parts.
 */
export function splitByKey<Key>(signal: Signal, whole: Part, keys: readonly Key[]): [Key, Part][] {
  const distinct = [...new Set(keys)];
  if (distinct.length >= DROP) {
    const [first, second] = halves(signal, whole);
    return [
      ...splitByKey(signal, first, keys.slice(0, first.items)),
      ...splitByKey(signal, second, keys.slice(first.items)),
    ];
  }
  const numbers = new Map(distinct.map((key, number) => [key, number]));
  const parts = split(
    signal,
    whole.bytes,
    Uint16Array.from(keys, (key) => numbers.get(key) as number),
    distinct.length,
  );
  return distinct.map((key, number) => [key, parts[number] as Part]);
}

/** For each item, its resource's value of the attribute as text; '' where there is none. */
export function resourceValues(signal: Signal, request: Buffer, name: string): string[] {
  let resource: Message | undefined;
  let value = '';
  return Array.from(itemsIn(signal, request), (item) => {
    if (item.resource !== resource) {
      resource = item.resource;
      value = asString(resource.attributes.get(name));
    }
    return value;
  });
}

/** For each log record or span, its trace ID in hex; '' where there is none. */
export function traceIds(signal: Signal, request: Buffer): string[] {
  const tag = tagOf(SIGNAL_FACTS[signal].traceIdField, LENGTH);
  const [resources, scopes, records, field] = [new Cursor().over(request), new Cursor(), new Cursor(), new Cursor()];
  const ids: string[] = [];
  while (resources.seek(FIRST)) {
    for (scopes.inside(resources); scopes.seek(SECOND); ) {
      for (records.inside(scopes); records.seek(SECOND); ) {
        const id = field.inside(records).seek(tag) ? request.toString('hex', field.from, field.to) : '';
        ids.push(/[^0]/.test(id) ? id : '');
      }
    }
  }
  return ids;
}
