// Compiles a path into the closures that read and write it.
import { withSuggestion } from '../../base/nearest.ts';
import type { FieldType } from '../../otlp/schema.ts';
import type { Message } from '../../otlp/view/message.ts';
import { type Value, ValueMap } from '../../otlp/view/value.ts';
import { asMapOrEmpty } from './accessors.ts';
import { ANCESTOR_OF, type ContextName, contextNamed, reachableFrom } from './contexts.ts';
import type { CompiledExpression } from './functions/signature.ts';
import { getIndexed, setIndexed } from './indexing.ts';
import { PATHS } from './path-table.ts';
import { requestPath } from './request-paths.ts';
import type { PathNode } from './syntax.ts';
import { OttlError } from './tokens.ts';
import { getMember, setMember } from './trace-state.ts';
import { asText, asValue, type Getter, type Setter } from './values.ts';

export interface PathAccessor {
  readonly get: Getter;
  readonly set?: Setter;
}

const cache: PathAccessor = {
  get: (frame) => (frame.cache ??= new ValueMap()),
  set(frame, value) {
    frame.cache = asMapOrEmpty(value);
  },
};

function inMap({ get }: PathAccessor, keys: readonly CompiledExpression[]): PathAccessor {
  const key = keys[0].constant;
  if (keys.length === 1 && typeof key === 'string') {
    return {
      get: (frame) => (get(frame) as ValueMap).get(key) ?? null,
      set: (frame, value) => (get(frame) as ValueMap).set(key, asValue(value)),
    };
  }
  return inValue({ get }, keys);
}

/**
 * A fast path for the most common case, `attributes["key"]` in the statement's own context. It reads the field
 * directly, because V8 cannot inline a call through another closure.
 */
const ownAttribute = (field: FieldType, key: string): PathAccessor => ({
  get: ({ target }) => (target.get(field) as ValueMap).get(key) ?? null,
  set: ({ target }, value) => (target.get(field) as ValueMap).set(key, asValue(value)),
});

function inValue({ get, set }: PathAccessor, compiled: readonly CompiledExpression[]): PathAccessor {
  const keys = compiled.map((key) => key.get);
  return {
    get: (frame) => getIndexed(get(frame), keys, frame) ?? null,
    set(frame, value) {
      const before = get(frame) as Value;
      const after = setIndexed(before, keys, frame, asValue(value));
      if (after !== before) set?.(frame, after);
    },
  };
}

const inTraceState = ({ get, set }: PathAccessor, key: Getter): PathAccessor => ({
  get: (frame) => getMember(get(frame) as string, asText(key(frame))),
  set: (frame, value) => set?.(frame, setMember(get(frame) as string, asText(key(frame)), asText(value))),
});

export function compilePath(
  { names, at }: PathNode,
  keys: readonly CompiledExpression[],
  context: ContextName,
): PathAccessor {
  const written = names.join('.');
  if (names[0] === 'otelcol') return { get: requestPath(written, keys, at) };
  const prefix = contextNamed(names[0]);
  const owner = prefix ?? context;
  const name = names.slice(prefix ? 1 : 0).join('.');
  if (!reachableFrom(context).includes(owner))
    throw new OttlError(`${written} cannot be used in the ${context} context`, at);
  if (name === 'cache') {
    if (owner !== context) throw new OttlError(`the cache here is ${context}.cache`, at);
    return keys.length > 0 ? inMap(cache, keys) : cache;
  }
  const accessors = PATHS[owner];
  if (!Object.hasOwn(accessors, name))
    throw new OttlError(
      withSuggestion(`a ${owner} has no path "${name}"`, name, ['cache', ...Object.keys(accessors).filter(Boolean)]),
      at,
    );

  const { get, set, indexed, field } = accessors[name];
  const key = keys[0]?.constant;
  if (field && owner === context && keys.length === 1 && typeof key === 'string') return ownAttribute(field, key);
  const ancestorOf = ANCESTOR_OF[owner] as (message: Message) => Message;
  const access: PathAccessor =
    owner === context
      ? {
          get: field ? (frame) => frame.target.get(field) : (frame) => get(frame.target),
          set: set && ((frame, value) => set(frame.target, value)),
        }
      : {
          get: (frame) => get(ancestorOf(frame.target)),
          set: set && ((frame, value) => set(ancestorOf(frame.target), value)),
        };
  if (keys.length === 0) return access;
  if (name === 'trace_state' && keys.length === 1) return inTraceState(access, keys[0].get);
  if (!indexed) throw new OttlError(`${written} cannot be indexed`, at);
  return indexed === 'map' ? inMap(access, keys) : inValue(access, keys);
}
