// The editors of paths, maps and lists.

import { Duration, Time, ZERO_TIME } from '../../../formats/time/time.ts';
import { asString } from '../../../otlp/view/text.ts';
import { forkValue, isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { NO_BYTES } from '../../../otlp/wire.ts';
import { asList, asMap, asValue, fail, Id, type OttlValue, type Setter } from '../values.ts';
import {
  ANY,
  BOOL,
  COUNT,
  editor,
  type FunctionDefinition,
  INT,
  LIST,
  type Library,
  OWNED,
  oneOf,
  optional,
  PATTERN,
  type Param,
  setterOf,
  TARGET,
  TARGET_MAP,
  TEXT,
  TEXTS,
} from './signature.ts';
import { isMidCharacter } from './strings.ts';

const SETTER: Param<Setter> = {
  bind(argument) {
    const set = setterOf(argument);
    return () => set;
  },
};

/** Written without `editor()`, for speed: `set` is by far the most common statement. */
const set: FunctionDefinition = {
  names: ['target', 'value'],
  params: [SETTER, OWNED],
  build([target, value]) {
    const assign = (target as () => Setter)();
    return (frame) => {
      assign(frame, value(frame) as OttlValue);
      return null;
    };
  },
};

/** Also written without `editor()`, because V8 cannot inline the call that all other functions share. */
const deleteKey: FunctionDefinition = {
  names: ['target', 'key'],
  params: [TARGET_MAP, TEXT],
  build:
    ([target, key]) =>
    (frame) =>
      (target(frame) as ValueMap).delete(key(frame) as string),
};

function emptyLike(value: OttlValue): OttlValue {
  if (typeof value !== 'object') return { string: '', bigint: 0n, number: 0, boolean: false }[typeof value as 'string'];
  if (value instanceof ValueMap) return new ValueMap();
  if (value instanceof Time) return ZERO_TIME;
  if (value instanceof Duration) return new Duration(0n);
  if (value instanceof Id) return new Id(Buffer.alloc(value.bytes.length));
  return value instanceof Uint8Array ? NO_BYTES : isList(value) ? [] : null;
}

/** A map that nothing else refers to, so its values may be moved into another map. */
const OWNED_MAP: Param<ValueMap> = {
  bind(argument) {
    if (argument.constant !== undefined) asMap(argument.constant);
    const get = OWNED.bind(argument);
    return (frame) => asMap(get(frame));
  },
};

function merge(target: ValueMap, source: ValueMap, strategy: 'insert' | 'update' | 'upsert'): void {
  for (let i = 0, { size } = source; i < size; i++) {
    const key = source.keyAt(i);
    if (strategy === 'upsert' || target.has(key) === (strategy === 'update')) target.set(key, source.valueAt(i));
  }
}

function flatten(target: ValueMap, prefix: string, maxDepth: number, resolvesConflicts: boolean): void {
  const flat = new ValueMap();
  const conflicts = new Map<string, number>();
  const put = (key: string, value: Value): void => {
    const seen = resolvesConflicts && flat.has(key) ? (conflicts.get(key) ?? 0) : undefined;
    if (seen !== undefined) conflicts.set(key, seen + 1);
    flat.set(seen === undefined ? key : `${key}.${seen}`, value);
  };
  const opens = (value: Value, depth: number): boolean =>
    depth < maxDepth && (value instanceof ValueMap || isList(value));
  const visit = (key: string, value: Value, depth: number): void => {
    if (!opens(value, depth)) put(key, value);
    else if (value instanceof ValueMap)
      for (const [name, inner] of value.entries()) visit(key ? `${key}.${name}` : name, inner, depth + 1);
    else {
      // When conflicts are resolved, the items of a list conflict with each other and are numbered that way.
      for (const [index, item] of (value as Value[]).entries())
        visit(resolvesConflicts && !opens(item, depth + 1) ? key : `${key}.${index}`, item, depth + 1);
    }
  };
  visit(prefix, target, -1);
  target.replaceWith(flat);
}

function limit(target: ValueMap, max: number, priorityKeys: readonly string[]): void {
  if (target.size <= max) return;
  let room = max - priorityKeys.filter((key) => target.has(key)).length;
  target.retain((key) => priorityKeys.includes(key) || room-- > 0);
}

function truncateAll(target: ValueMap, maxBytes: number, keepsCharacters: boolean, marker: string): void {
  for (let i = 0; i < target.size; i++) {
    const value = target.valueAt(i);
    if (typeof value !== 'string' || value.length * 3 <= maxBytes || Buffer.byteLength(value) <= maxBytes) continue;
    const bytes = Buffer.from(value);
    let end = maxBytes - Buffer.byteLength(marker);
    while (keepsCharacters && isMidCharacter(bytes, end)) end--;
    target.setAt(i, bytes.toString('utf8', 0, end) + marker);
  }
}

export const EDITORS: Library = {
  set,
  clear: editor('target', [TARGET], (target) => target.set(emptyLike(target.get()))),
  append: editor(
    'target value values',
    [TARGET, optional(ANY, undefined), optional(LIST, [])],
    (target, value, values) => {
      const before = asValue(target.get());
      if (before instanceof ValueMap) fail('nothing can be appended to a map');
      const added = [...(value === undefined ? [] : [asValue(value)]), ...values];
      target.set([...(before === null ? [] : isList(before) ? before : [before]), ...added.map(forkValue)]);
    },
  ),
  delete_index: editor(
    'target start_index end_index',
    [TARGET, INT, optional(INT, undefined)],
    (target, start, end = start + 1n) => {
      const list = asList(target.get());
      if (start < 0n || start >= list.length || end < start || end > list.length)
        fail(`${start} to ${end} is no range in a list of ${list.length}`);
      target.set(list.toSpliced(Number(start), Number(end - start)));
    },
  ),
  delete_key: deleteKey,
  delete_matching_keys: editor('target pattern', [TARGET_MAP, PATTERN], (target, pattern) =>
    target.retain((key) => !pattern.test(key)),
  ),
  keep_matching_keys: editor('target pattern', [TARGET_MAP, PATTERN], (target, pattern) =>
    target.retain((key) => pattern.test(key)),
  ),
  keep_keys: editor('target keys', [TARGET_MAP, TEXTS], (target, keys) => target.retain((key) => keys.includes(key))),
  merge_maps: editor('target source strategy', [TARGET_MAP, OWNED_MAP, oneOf('insert', 'update', 'upsert')], merge),
  flatten: {
    ...editor(
      'target prefix depth resolve_conflicts',
      [TARGET_MAP, optional(TEXT, ''), optional(COUNT, Infinity), optional(BOOL, false)],
      flatten,
    ),
    check: [2, (depth: number) => depth > 0 || fail('the depth must be at least 1')],
  },
  limit: {
    ...editor('target limit priority_keys', [TARGET_MAP, COUNT, TEXTS], limit),
    check: [
      1,
      (max: number, keys: string[]) => keys.length <= max || fail('there are more priority keys than the limit'),
    ],
  },
  truncate_all: {
    ...editor(
      'target limit utf8_safe truncation_marker',
      [TARGET_MAP, COUNT, optional(BOOL, true), optional(TEXT, '')],
      truncateAll,
    ),
    check: [
      1,
      (max: number, _: boolean, marker: string) =>
        Buffer.byteLength(marker) <= max || fail('the marker is longer than the limit'),
    ],
  },
  stringify_all: editor('target', [TARGET_MAP], (target) => {
    for (let i = 0; i < target.size; i++)
      if (typeof target.valueAt(i) !== 'string') target.setAt(i, asString(target.valueAt(i)));
  }),
};
